import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { describeKernel, overNat, overVeth, type TestHost, temporaryFolder } from '../../support/network.ts';
import { FILE_SUM, type Site, SUDO, startSite, sumOf } from './site.ts';

describeKernel('proxy and run', ['nginx', 'openssl', 'nft', 'curl', 'wget', 'git', 'apt-get'], () => {
  let client: TestHost;
  let site: Site;

  beforeAll(async () => {
    const hosts = await overNat();
    client = hosts.client;
    site = await startSite(hosts.server);
  });

  /** Runs a script, and checks in the trace that its data came through the stack as a background flow. */
  async function runThrough(script: string, cwd = temporaryFolder()): Promise<string> {
    const outcome = await client.ebbtcp(['run', '--trace', 'trace', '--', 'sh', '-ec', script], { cwd }).exited;
    expect(outcome, outcome.stderr).toMatchObject({ code: 0 });
    expect(readFileSync(join(cwd, 'trace'), 'utf8')).toContain('"rlwnd"');
    return cwd;
  }

  it('carries curl by SOCKS5, CONNECT and plain HTTP, over both families, listening on loopback', async () => {
    const proxy = client.ebbtcp(['proxy']);
    await proxy.waitFor(/at 127.0.0.1:1080\n/);
    for (const via of ['socks5h://127.0.0.1:1080', 'http://127.0.0.1:1080']) {
      for (const origin of ['http://10.2.0.2', 'https://10.2.0.2', 'http://[fd00:2::2]', 'https://[fd00:2::2]']) {
        const cwd = temporaryFolder();
        const curl = await client.run('curl', ['-sSO', '--cacert', site.cacert, '-x', via, `${origin}/big.iso`], {
          cwd,
        });
        expect([curl.stderr, sumOf(cwd, 'big.iso')], `${origin} via ${via}`).toEqual(['', FILE_SUM]);
      }
    }
    expect(await client.ebbtcp(['proxy']).exited).toMatchObject({ code: 3, stderr: expect.stringMatching(/in use/) });
    const { code, stderr } = await proxy.stop();
    expect([code, stderr.match(/"connected"/g)?.length]).toEqual([0, 8]);
  });

  it.each(['curl -sSO --cacert', 'wget -q --ca-certificate'])('runs %s', async (command) => {
    expect(sumOf(await runThrough(`${command} ${site.cacert} https://10.2.0.2/big.iso`), 'big.iso')).toBe(FILE_SUM);
  });

  it('runs git clone', async () => {
    client.sh(`cd ${site.root}; git init -q repo; cd repo; cp ../big.iso .; git add .
      git -c user.name=test -c user.email=test@example.test -c commit.gpgsign=false commit -qm file; git update-server-info`);
    expect(sumOf(await runThrough('git clone -q http://10.2.0.2/repo/.git repo'), 'repo/big.iso')).toBe(FILE_SUM);
  });

  it('runs apt-get update and download', async () => {
    const fields = `Package: big\nVersion: 1\nArchitecture: all\nFilename: big.iso\nSize: 3000000\nSHA256: ${FILE_SUM}\n`;
    writeFileSync(join(site.root, 'Packages'), fields);
    const cwd = temporaryFolder();
    for (const folder of ['etc/apt/apt.conf.d', 'var/lib/apt/lists/partial', 'var/cache/apt'])
      mkdirSync(join(cwd, folder), { recursive: true });
    writeFileSync(join(cwd, 'etc/apt/sources.list'), 'deb [trusted=yes] http://10.2.0.2/ ./\n');
    writeFileSync(join(cwd, 'apt.conf'), `Dir "${cwd}"; Dir::State::status "/dev/null"; APT::Sandbox::User "root";`);
    await runThrough('export APT_CONFIG=$PWD/apt.conf; apt-get update; apt-get download big; mv big_1_all.* got', cwd);
    expect(sumOf(cwd, 'got')).toBe(FILE_SUM);
  });

  it("passes on the command's input, exit code and signals", async () => {
    const waiting = client.ebbtcp(['run', 'sh', '-c', 'trap "exit 42" TERM; read word; echo $word; read more']);
    waiting.child.stdin.write('ready\n');
    await waiting.waitFor(/ready/);
    expect(await waiting.stop('SIGTERM')).toMatchObject({ code: 42, stdout: 'ready\n', stderr: '' });
    expect(await client.ebbtcp(['run', '--', 'sh', '-c', 'kill -9 $$']).exited).toMatchObject({ code: 137 });
    expect(await client.ebbtcp(['run', '--', 'no-such-command']).exited).toMatchObject({ code: 127 });
  });
});

describeKernel('run under sudo', ['root', 'nginx', 'openssl', 'curl'], () => {
  it('runs the command as the invoking user, with no capability and none of our descriptors', async () => {
    const { client, server } = await overVeth();
    await startSite(server);
    const script =
      'id -u; id -G; echo $USER; grep CapPrm /proc/$$/status; ls -l /proc/$$/fd | grep -c socket:; curl -s 10.1.0.1/big.iso | sha256sum';
    const run = (...flags: string[]) =>
      client.ebbtcp(['run', ...flags, '--', 'sh', '-c', script], { env: SUDO, cwd: '/' }).exited;
    // The three sockets are its standard streams.
    expect((await run()).stdout).toBe(`65534\n65534\nnobody\nCapPrm:\t${'0'.repeat(16)}\n3\n${FILE_SUM}  -\n`);
    expect((await run('--keep-privilege')).stdout).toMatch(/^0\n/);
  });
});
