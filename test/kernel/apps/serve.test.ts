import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { CLI, describeKernel, newHost, overVeth, temporaryFolder } from '../../support/network.ts';
import { content } from '../../support/origin.ts';
import { FILE_SUM, folderWithFile, sumOf } from './site.ts';

describeKernel('serve', ['curl', 'nft', 'socat'], () => {
  it('needs no flags, keeps a connection alive, stops at Ctrl-C and leaves no device', async () => {
    const host = await newHost();
    const serve = host.ebbtcp(['serve'], { cwd: folderWithFile() });
    const [url] = await serve.waitFor(/http:\/\/10.99.0.2:8080\//);
    const cwd = temporaryFolder();
    const curl = await host.run('curl', ['-sS', '-w', '%{num_connects}', '-O', `${url}big.iso`, '-o', 'index', url], {
      cwd,
    });
    expect([curl.stdout, sumOf(cwd, 'big.iso')]).toEqual(['10', FILE_SUM]);
    const { code, stderr } = await serve.stop('SIGINT');
    expect(code).toBe(0);
    expect(JSON.parse(stderr.split('\n')[0] ?? '')).toMatchObject({
      client: '10.99.0.1',
      url: '/big.iso',
      status: 200,
    });
    expect(host.sh('ip link')).not.toContain('ebb0');
  });

  it('delivers a file with 2% of packets lost each way, and draws a report of it', async () => {
    const host = await newHost();
    host.sh(`nft 'table inet loss {
      chain in { type filter hook input priority 0; numgen inc mod 50 25 drop; }
      chain out { type filter hook postrouting priority 0; numgen inc mod 50 25 drop; }; }'`);
    const cwd = temporaryFolder();
    const flags = '--no-offload --log-level debug --report r.html'.split(' ');
    const serve = host.ebbtcp(['serve', folderWithFile(), ...flags], { cwd });
    await serve.waitFor(/Serving/);
    await host.run('curl', ['-sSO', '10.99.0.2:8080/big.iso'], { cwd });
    expect(sumOf(cwd, 'big.iso')).toBe(FILE_SUM);
    const { stderr } = await serve.stop();
    expect(Number(/"retransmissions":(\d+).*"socket closed"/.exec(stderr)?.[1])).toBeGreaterThan(20);
    expect(readFileSync(join(cwd, 'r.html'), 'utf8')).toContain('ebbtcp report');
  });

  it("echoes on the host's own addresses", async () => {
    const { client, server } = await overVeth();
    await server.ebbtcp('serve --echo --port 7 --interface eth0'.split(' ')).waitFor(/Echoing at/);
    const input = content(200_000).toString('hex');
    for (const address of ['10.1.0.1', '[fd00:1::1]']) {
      const { stdout } = await client.run('socat', ['-t', '20', '-', `TCP:${address}:7`], { input });
      expect(stdout === input, address).toBe(true);
    }
  });

  it('says so if the host has no way to its address', async () => {
    const serve = (await newHost()).ebbtcp(['serve', '--echo', '--address', '10.5.0.2']);
    await serve.waitFor(/10.5.0.2:8080 once the host can reach it/);
    expect((await serve.stop()).stderr).toMatch(/nobody can connect to 10.5.0.2 yet.*--host-address/);
  });

  it('says what is wrong with the host or the flags in one sentence', async () => {
    const host = await newHost();
    const running = host.ebbtcp(['serve', '--echo']);
    await running.waitFor(/Echoing/);
    const unprivileged = 'setpriv --bounding-set -net_admin,-net_raw --inh-caps -all "$@"';
    const cases: [string, number, RegExp][] = [
      ['"$@" serve', 3, /ebb0/],
      [`${unprivileged} serve --tun ebb1`, 3, /sudo/],
      [`${unprivileged} get --pcap /dev/null 10.99.0.2`, 3, /--pcap needs ebbtcp's own stack.*sudo/],
      [`unshare -m sh -c 'mount -t tmpfs none /dev/net && "$@" serve --tun ebb1' sh "$@"`, 3, /\/dev\/net\/tun/],
      ['"$@" serve --tun ebb1 --address 10.99.0.256', 2, /10.99.0.256/],
      ['"$@" get --interface nope0 10.99.0.2', 3, /nope0/],
    ];
    for (const [script, code, message] of cases) {
      const outcome = await host.run('sh', ['-c', script, 'sh', process.execPath, CLI], { cwd: temporaryFolder() });
      expect(outcome, script).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(/^ebbtcp: .*\n$/) });
      expect(outcome.stderr).toMatch(message);
    }
    host.sh('ip link delete ebb0');
    expect(await running.exited).toMatchObject({ code: 3, stderr: expect.stringMatching(/^ebbtcp: .*ebb0.*\n$/m) });
  });
});
