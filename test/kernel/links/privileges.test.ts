import { expect, it } from 'vitest';
import { describeKernel, overNat, overVeth } from '../../support/network.ts';
import { expectEcho, kernelConnect, kernelEchoServer, nodeScript } from './support.ts';

const AS_IF_BY_SUDO = { env: { SUDO_UID: '65534', SUDO_GID: '65534', SUDO_USER: 'nobody' } };

describeKernel('dropPrivileges()', ['root', 'nft'], () => {
  it('leaves no capability in any thread, and connections still work, as many as are wanted', async () => {
    const { client, server } = await overNat();
    await kernelEchoServer(server);
    const script = nodeScript(`
      import { once } from 'node:events';
      import { readdirSync, readFileSync } from 'node:fs';
      const stack = await ebbtcp.createStack({ link: ebbtcp.hostInterface() });
      const user = ebbtcp.dropPrivileges({ connections: 4 });
      const threads = readdirSync('/proc/self/task').flatMap((id) =>
        readFileSync('/proc/self/task/' + id + '/status', 'utf8').match(/^(Uid|Gid|Groups|CapPrm|CapEff):.*/gm));
      const replies = [];
      for (let round = 0; round < 20; round++) {
        const socket = stack.connect(7, round % 2 ? '10.2.0.2' : 'fd00:2::2').end('hello');
        replies.push((await socket.toArray()).join(''));
      }
      const atOnce = await Promise.all([1, 2, 3, 4, 5].map(() =>
        once(stack.connect(7, '10.2.0.2'), 'connect').then(() => 'connected', (error) => error.code)));
      console.log(JSON.stringify({ user, threads: [...new Set(threads)].map((line) => line.split(/\\s+/).join(' ').trim()), replies, atOnce }));
      await stack.close({ timeout: 0 });`);
    const { stdout, stderr } = await client.run(process.execPath, script, AS_IF_BY_SUDO);
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toMatchObject({
      user: { uid: 65534, gid: 65534, name: 'nobody' },
      threads: [
        'Uid: 65534 65534 65534 65534',
        'Gid: 65534 65534 65534 65534',
        'Groups: 65534',
        'CapPrm: 0000000000000000',
        'CapEff: 0000000000000000',
      ],
      replies: Array(20).fill('hello'),
      atOnce: Array(5).fill('connected'),
    });
  });
});

describeKernel('kill -9', ['nft', 'bridge'], () => {
  const STATE =
    'ip -d address; ip route show table all; ip -6 route show table all; ip rule; ip maddress; bridge fdb; nft list ruleset; ss -Hlntuw0; sysctl net.ipv4 net.ipv6 2>/dev/null';

  it.each([
    ['{ link: ebbtcp.hostInterface() }', '10.1.0.2'],
    ["{ link: ebbtcp.ethernet({ name: 'eth0' }), address: ['10.1.0.9/24', 'fd00:1::9/64'] }", '10.1.0.9'],
    ["{ link: ebbtcp.tun({ hostAddress: ['10.99.0.1/24', 'fd00:99::1/64'] }), address: '10.99.0.2' }", '10.99.0.2'],
  ])('leaves the host as it was, with %s', async (options, address) => {
    const { client, server } = await overVeth();
    const before = client.sh(STATE);
    const script = nodeScript(
      `(await ebbtcp.createStack(${options})).createServer((s) => s.pipe(s)).listen(7, () => console.log('ready'))`,
    );
    const program = client.start(process.execPath, script);
    await program.waitFor(/ready/);
    await expectEcho(await kernelConnect(address === '10.99.0.2' ? client : server, address), 1000);
    expect(client.sh(STATE)).not.toBe(before);
    await program.stop('SIGKILL');
    expect(client.sh(STATE)).toBe(before);
  });
});
