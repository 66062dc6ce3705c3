import { once } from 'node:events';
import { describe, expect, it, vi } from 'vitest';
import { hostInterface } from '../../../src/index.ts';
import { rawSocket } from '../../../src/link/raw-socket/raw-socket.ts';
import { describeKernel, overRouter } from '../../support/network.ts';
import { NOBODY } from '../../support/sudo.ts';
import {
  echoServer,
  expectEcho,
  FAMILIES,
  failureOf,
  hasRawSocket,
  kernelEchoServer,
  nodeScript,
  openStack,
} from '../links/support.ts';
import { nft, SITE, twoWays, WORDS, xfrm } from './two-ways.ts';

async function facingSite(link = hostInterface()) {
  const hosts = await twoWays();
  hosts.client.enter();
  await kernelEchoServer(hosts.site);
  return { ...hosts, stack: await openStack({ link }) };
}

const ESP = 'dir out tmpl proto esp mode transport';

describeKernel("a program under the host's rules", ['root', 'nft', 'curl'], () => {
  describe.each(FAMILIES)('over IPv%i', (family) => {
    const words = WORDS[family];
    const { ip, at } = words;

    it.each([
      [`${ip} rule add dport 7 lookup 100`, 'ENOTSUP', 'a routing rule selects by port'],
      [xfrm(words, `proto tcp sport 4000 ${ESP}`), 'ENOTSUP', 'an IPsec policy selects by port'],
      [`${ip} rule add dport 7 prohibit`, 'EACCES', 'This host forbids'],
      [xfrm(words, 'proto tcp dport 7 dir out action block'), 'EPERM', 'This host forbids'],
    ])('is told why, and sends nothing, while there is "%s"', async (rule, code, reason) => {
      const { stack, client, captured } = await facingSite();
      const connect = () => stack.connect({ port: 7, host: SITE[family], localPort: 4000 });
      client.sh(rule);
      const error = await failureOf(connect());
      expect([error.code, String(error.cause)]).toEqual([code, expect.stringContaining(reason)]);
      expect(captured()).toEqual([]);
      client.sh(rule.replace('add', 'delete').replace(/ (tmpl|action).*/, ''));
      await expectEcho(connect(), 1000);
    });

    it("sends from the tunnel's address by the tunnel alone", async () => {
      const { stack, client, captured } = await facingSite();
      client.sh(`${ip} rule add from ${at(8, 2)} lookup 100`);
      await expectEcho(stack.connect({ port: 7, host: SITE[family], localAddress: at(8, 2) }), 100_000);
      expect(captured()).toEqual([`vpn: ${at(8, 2)} > ${SITE[family]} 7`]);
    });

    it('finds its source by route where Fast Open is off, and no kernel socket can be tried', async () => {
      const { stack, client, captured } = await facingSite();
      client.sh(`sysctl -q net.ipv4.tcp_fastopen=0; ${ip} rule add ipproto tcp lookup 100`);
      await expectEcho(stack.connect(7, SITE[family]), 1000);
      expect(captured()).toEqual([`vpn: ${at(8, 2)} > ${SITE[family]} 7`]);
    });

    it('falls silent when a rule by port comes in mid-connection, and goes on when it has gone', async () => {
      const { stack, client, captured } = await facingSite();
      const socket = stack.connect(7, SITE[family]);
      await once(socket, 'connect');
      client.sh(`${ip} rule add dport 7 lookup 100`);
      await failureOf(stack.connect(7, SITE[family]));
      captured();
      const echoed = expectEcho(socket, 1000);
      await vi.waitUntil(() => stack.warnings.length > 0, 20_000);
      expect([captured(), stack.warnings]).toEqual([[], [expect.stringContaining('a routing rule selects by port')]]);
      client.sh(`${ip} rule delete dport 7 lookup 100`);
      await echoed;
    });

    it('takes any next hop of a route that has several', async () => {
      const { stack, client } = await facingSite();
      client.sh(`sysctl -q net.ipv${family}.fib_multipath_hash_policy=1 || true; ${ip} rule add dport 25 lookup 100
        ${ip} route replace ${words.net} nexthop via ${at(1, 1)} nexthop via ${at(8, 1)}`);
      for (let round = 0; round < 10; round++) await expectEcho(stack.connect(7, SITE[family]), 10);
    });

    it('finds a narrow path from behind NAT on its own host', async () => {
      const { client, server, router } = await overRouter();
      router.sh(`ip route add ${at(2, 2)} dev wan mtu lock 1300`);
      client.sh(nft(words, 'nat', 'output', `tcp dport 7 dnat to ${at(2, 2)}`));
      client.enter();
      await kernelEchoServer(server);
      const stack = await openStack({ link: hostInterface() });
      await expectEcho(stack.connect({ port: 7, host: SITE[family], mtuProbing: false }), 2_000_000);
      expect(stack.stats().drops.tcpChecksum ?? 0).toBe(0);
    });
  });

  it('answers no client by a way that a rule for its port forbids', async () => {
    const { stack, client, site, captured } = await facingSite();
    await echoServer(stack);
    client.sh('ip rule add sport 7 lookup 100');
    const curl = site.start('curl', ['--interface', SITE[4], 'http://10.1.0.2:7']);
    await vi.waitUntil(() => stack.warnings.some((text) => text.includes('selects by port')), 20_000);
    await curl.stop();
    expect(captured()).toEqual([]);
  });

  it('notices an IPsec policy by port where it may not read policies', async () => {
    const { client, impose, captured } = await twoWays();
    impose((words) => xfrm(words, `proto tcp dport 80 ${ESP}`));
    const script = nodeScript(`
      const stack = await ebbtcp.createStack({ link: ebbtcp.hostInterface() });
      for (const host of ['${SITE[4]}', '${SITE[6]}']) stack.connect(80, host).on('error', (e) => console.log(e.cause.reason));`);
    const { stdout } = await client.run('setpriv', ['--bounding-set=-net_admin', process.execPath, ...script]);
    expect([stdout, captured()]).toEqual(['an IPsec policy seems to select by port or protocol\n'.repeat(2), []]);
  });

  describe.runIf(hasRawSocket())('on rawSocket(), whose packets show the kernel only their destination', () => {
    it.each([
      ['ip rule add from 10.1.0.2 lookup 100', 'a routing rule selects by source or port'],
      ['ip rule add ipproto tcp lookup 100', 'a routing rule selects by protocol'],
      [xfrm(WORDS[4], `proto tcp ${ESP}`), 'an IPsec policy applies'],
    ])('is told why, and sends nothing, while there is "%s"', async (rule, reason) => {
      const { stack, client, captured } = await facingSite(rawSocket());
      client.sh(rule);
      expect(String((await failureOf(stack.connect(7, SITE[4]))).cause)).toContain(reason);
      expect(captured()).toEqual([]);
    });

    it('is routed and filtered as the user who ran sudo', async () => {
      const { client, captured } = await twoWays();
      client.sh(`ip rule add uidrange ${NOBODY}-${NOBODY} lookup 100
        ${nft(WORDS[4], 'filter', 'output', `meta skuid != ${NOBODY} drop`)}`);
      const script = nodeScript(`
        import { rawSocket } from 'ebbtcp/raw-socket';
        (await ebbtcp.createStack({ link: rawSocket() })).connect(80, '${SITE[4]}', () => process.exit());`);
      await client.run(process.execPath, script, { env: { SUDO_UID: String(NOBODY), SUDO_GID: String(NOBODY) } });
      expect(captured()).toEqual([`vpn: 10.8.0.2 > ${SITE[4]} 80`]);
    });
  });
});
