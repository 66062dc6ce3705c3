import { chmodSync, copyFileSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import {
  CLI,
  describeKernel,
  newHost,
  overBridge,
  overNat,
  overRouter,
  overVeth,
  temporaryFolder,
} from '../../support/network.ts';
import { FILE_SUM, inUrl, partlyDownloaded, SUDO, startSite, sumOf, WAYS } from './site.ts';

const TOOLS = ['nginx', 'openssl', 'nft'];

describeKernel('get from nginx', TOOLS, () => {
  it.each([
    ['veth', overVeth],
    ['a bridge', overBridge],
    ['a NAT router', overNat],
  ])('across %s, over IPv4 and IPv6, HTTP and HTTPS', async (_, build) => {
    const { client, server, serverAddress } = await build();
    const { root, cacert } = await startSite(server);
    const urls = ['http', 'https'].flatMap((scheme) =>
      ([4, 6] as const).map((family) => {
        copyFileSync(join(root, 'big.iso'), join(root, `${scheme} é${family}`));
        return `${scheme}://${inUrl(serverAddress[family])}/${scheme} é${family}`;
      }),
    );
    const cwd = temporaryFolder();
    const { code, stdout, stderr } = await client.ebbtcp(['get', '--json', '--cacert', cacert, ...urls], { cwd })
      .exited;
    expect([code, stderr]).toEqual([0, '']);
    const names = ['http é4', 'http é6', 'https é4', 'https é6'];
    expect(readdirSync(cwd).map((name) => [name, sumOf(cwd, name)])).toEqual(names.map((name) => [name, FILE_SUM]));
    const events = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const done = { sha256: FILE_SUM, connection: { background: { rlwnd: expect.any(Number) } } };
    expect(events.filter(({ event }) => event === 'done')).toMatchObject(names.map((path) => ({ path, ...done })));
  });

  it('over TUN to standard output, with 2% of packets lost each way', async () => {
    const host = await newHost();
    await startSite(host);
    host.sh(`nft 'table inet loss {
      chain in { type filter hook input priority 0; numgen random mod 50 0 drop; }
      chain out { type filter hook postrouting priority 0; numgen inc mod 50 25 drop; }; }'
      ip tuntap add ebb0 mode tun; ip link set ebb0 gso_max_segs 1`);
    const script = '"$0" "$1" get --tun ebb0 --no-offload 10.99.0.1/big.iso -o - | sha256sum';
    expect((await host.run('sh', ['-c', script, process.execPath, CLI])).stdout).toContain(FILE_SUM);
  });

  it('with an address of its own, in the foreground, checking a sum in capitals', async () => {
    const { client, server } = await overNat();
    await startSite(server);
    const link = '--interface eth0 --address 10.1.0.9/24 --gateway 10.1.0.1 --foreground'.split(' ');
    const cwd = temporaryFolder();
    const get = client.ebbtcp(['get', ...link, '--sha256', FILE_SUM.toUpperCase(), '10.2.0.2/big.iso'], { cwd });
    expect(await get.exited).toMatchObject({
      code: 0,
      stdout: '',
      stderr: expect.stringMatching(/Saved 3 MB.*verified/),
    });
  });

  it('by a name, whose certificate it checks, and of whose addresses only one answers', async () => {
    const { client, server } = await overVeth();
    const { cacert } = await startSite(server);
    const cwd = temporaryFolder();
    writeFileSync(join(cwd, 'hosts'), 'fd00:1::77 files.test\n10.1.0.1 files.test other.test\n');
    const script = 'mount --bind hosts /etc/hosts && exec "$@"';
    const get = [
      process.execPath,
      CLI,
      'get',
      '-q',
      '--cacert',
      cacert,
      'https://other.test/x',
      'https://files.test/big.iso',
    ];
    const { code, stderr } = await client.run('unshare', ['-m', 'sh', '-c', script, 'sh', ...get], { cwd });
    expect([code, stderr]).toEqual([5, expect.stringMatching(/^ebbtcp: .*other.test is for another name.*\n$/)]);
    expect(sumOf(cwd, 'big.iso')).toBe(FILE_SUM);
  });

  it('gives each failure one sentence and its exit code, and leaves no file', async () => {
    const { client, server } = await overVeth();
    const { cacert } = await startSite(server);
    const cwd = temporaryFolder();
    const cases: [string, number, RegExp][] = [
      ['10.1.0.1:81/a', 4, /refused the connection/],
      ['10.7.0.1/b', 4, /no route to 10.7.0.1/],
      ['https://10.1.0.1/c', 5, /not trusted.*--cacert/],
      [`https://10.1.0.1/plain --cacert ${cacert}`, 5, /from HTTPS to http:/],
      ['10.1.0.1/d', 6, /404 Not Found/],
      [`10.1.0.1/big.iso --sha256 ${'0'.repeat(64)}`, 7, new RegExp(FILE_SUM)],
      ['10.1.0.1/big.iso -o no/file', 8, /folder no does not exist/],
    ];
    for (const [args, code, message] of cases) {
      const outcome = await client.ebbtcp(['get', '-q', ...args.split(' ')], { cwd }).exited;
      expect(outcome).toMatchObject({ code, stderr: expect.stringMatching(/^ebbtcp: .*\.\n$/) });
      expect(outcome.stderr).toMatch(message);
    }
    expect(readdirSync(cwd)).toEqual([]);
  });
});

describeKernel('get resumes', TOOLS, () => {
  async function interrupted(...flags: string[]) {
    const hosts = await overNat();
    const site = await startSite(hosts.server);
    const cwd = temporaryFolder();
    const state = () => hosts.client.sh('ip -br address; ip route; ip -6 route; ip rule; nft list ruleset; ss -Hatn');
    const before = state();
    const get = () =>
      hosts.client.ebbtcp(['get', '--cacert', site.cacert, ...flags, 'https://10.2.0.2/slow/big.iso'], { cwd });
    const first = get();
    await partlyDownloaded(cwd);
    const expectResumed = async (program = first) => {
      expect(await program.exited).toMatchObject({ code: 0, stderr: expect.stringMatching(/Resuming at 1/) });
      expect([readdirSync(cwd), sumOf(cwd, 'big.iso')]).toEqual([['big.iso'], FILE_SUM]);
      await expect.poll(site.statuses).toContain('206');
    };
    return { ...hosts, cwd, first, get, before, state, expectResumed };
  }

  it.each([
    ['SIGINT', 130],
    ['SIGKILL', null],
  ] as const)('after %s, which leaves the host as it was', async (signal, code) => {
    const { cwd, first, get, before, state, expectResumed } = await interrupted();
    expect(await first.stop(signal)).toMatchObject({ code });
    expect(readdirSync(cwd)).not.toContain('big.iso');
    expect(state()).toBe(before);
    await expectResumed(get());
  });

  it('after a reset', async () => {
    const { router, first, expectResumed } = await interrupted();
    router.sh(
      `nft 'table inet cut { chain c { type filter hook forward priority -5; iifname lan ct state established meta l4proto tcp reject with tcp reset; }; }'`,
    );
    await first.waitFor(/broke off; retry 1/);
    router.sh('nft delete table inet cut');
    await expectResumed();
  });

  it('after an outage of its own interface', async () => {
    const { client, first, expectResumed } = await interrupted('--timeout', '1.5');
    client.sh('ip link set eth0 down');
    await first.waitFor(/retry 2/);
    client.sh('ip link set eth0 up; ip route add default via 10.1.0.1');
    await expectResumed();
  });

  it('after a full disk', async () => {
    const { client, server } = await overVeth();
    await startSite(server);
    const script = `mount -t tmpfs -o size=1m none "$2" && cd "$2" || exit
      "$0" "$1" get 10.1.0.1/big.iso; echo $? $(ls)
      mount -o remount,size=9m "$2"
      "$0" "$1" get 10.1.0.1/big.iso; sha256sum *`;
    const { stdout, stderr } = await client.run('unshare', [
      '-m',
      'sh',
      '-c',
      script,
      process.execPath,
      CLI,
      temporaryFolder(),
    ]);
    expect(stderr).toMatch(/no room left for big.iso; free some space.*Resuming at 1/s);
    expect(stdout).toBe(`8 big.iso.ebbtcp.json big.iso.ebbtcp.part\n${FILE_SUM}  big.iso\n`);
  });
});

describeKernel('get under sudo', [...TOOLS, 'root'], () => {
  it('reads the network and writes every file as the invoking user', async () => {
    const { client, server } = await overVeth();
    await startSite(server);
    const cwd = temporaryFolder();
    chmodSync(cwd, 0o777);
    const get = (...args: string[]) => client.ebbtcp(['get', '10.1.0.1/slow/big.iso', ...args], { cwd, env: SUDO });
    const first = get();
    await partlyDownloaded(cwd);
    const status = readFileSync(`/proc/${first.child.pid}/status`, 'utf8');
    expect(status).toMatch(/^Uid:(\t65534){4}$.*^CapPrm:\t0+$/ms);
    await first.stop();
    expect(await get('--pcap', 'p', '--trace', 't').exited).toMatchObject({ code: 0 });
    expect(readdirSync(cwd).map((name) => statSync(join(cwd, name)).uid)).toEqual([65534, 65534, 65534]);
    expect(await get('-o', join(temporaryFolder(), 'x')).exited).toMatchObject({ code: 8 });
  });
});

describeKernel('get with a list', TOOLS, () => {
  it.each(WAYS)('skips what is finished at the second run, on %s', async (_, way) => {
    const { client, server } = await overVeth();
    const { root } = await startSite(server);
    copyFileSync(join(root, 'big.iso'), join(root, 'first'));
    const cwd = temporaryFolder();
    writeFileSync(join(cwd, 'list'), '10.1.0.1/first\n10.1.0.1/slow/big.iso\n');
    const get = () => client.ebbtcp(['get', ...way, '-i', 'list'], { cwd });
    const interrupted = get();
    await partlyDownloaded(cwd);
    await interrupted.stop('SIGINT');
    expect(await get().exited).toMatchObject({ code: 0, stderr: expect.stringMatching(/first is there.*Resuming/s) });
    expect([sumOf(cwd, 'first'), sumOf(cwd, 'big.iso')]).toEqual([FILE_SUM, FILE_SUM]);
  });
});

describeKernel('get behind a proxy', TOOLS, () => {
  it.each(WAYS)('takes it from the variables, as run does, on %s', async (_, way) => {
    const { client, router, server } = await overRouter();
    client.sh('ip route delete default');
    const { cacert } = await startSite(server);
    await router.ebbtcp(['proxy', '--kernel', '--foreground', '--listen', '10.1.0.1']).waitFor(/Proxying/);
    const cwd = temporaryFolder();
    const env = { https_proxy: 'http://10.1.0.1:1080' };
    const url = 'https://10.2.0.2/big.iso';
    await client.ebbtcp(['get', ...way, '--cacert', cacert, url], { cwd, env }).exited;
    await client.ebbtcp(['run', ...way, 'curl', '--cacert', cacert, '-o', 'by-curl', url], { cwd, env }).exited;
    expect([sumOf(cwd, 'big.iso'), sumOf(cwd, 'by-curl')]).toEqual([FILE_SUM, FILE_SUM]);
  });
});
