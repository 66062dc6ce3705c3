import { chmodSync, copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { describeKernel, overVeth, temporaryFolder } from '../../support/network.ts';
import { nodeAsNobody } from '../../support/nobody.ts';
import { FILE_SUM, SUDO, startSite, sumOf } from '../apps/site.ts';

const FILE = 'http://10.1.0.1/big.iso';
const NO_ADDON = { EBBTCP_ADDON: '/nowhere.node' };

async function setUp() {
  const { client, server } = await overVeth();
  const site = await startSite(server);
  const folder = temporaryFolder();
  chmodSync(folder, 0o777);
  const path = (name: string) => join(folder, name);
  copyFileSync(site.cacert, path('cert'));
  const node = (args: string[], env = {}) => nodeAsNobody(client, args, env).exited;
  const ebbtcp = (args: string[], env = {}) => node(['dist/cli/main.js', ...args], env);
  return { client, path, node, ebbtcp };
}

const jsonLines = (text: string) =>
  text
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

describeKernel('as an ordinary user', ['root', 'nginx', 'openssl', 'curl', 'nft'], () => {
  it('get steers a kernel socket under TLS, says so, and records it', async () => {
    const { path, ebbtcp } = await setUp();
    const flags = ['--json', '--target=20ms', '--cacert', path('cert'), '--trace', path('t'), '--report', path('r')];
    const { code, stdout, stderr } = await ebbtcp(['get', 'https://[fd00:1::1]/big.iso', '-o', path('copy'), ...flags]);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(sumOf(path('copy'))).toBe(FILE_SUM);
    const events = jsonLines(stdout);
    expect(events[0]).toMatchObject({ event: 'start', tcp: 'kernel', givesWay: true });
    expect(events.at(-1).connection.background).toMatchObject({ target: 20 });
    const trace = jsonLines(readFileSync(path('t'), 'utf8'));
    expect(trace.map(({ type }) => type)).toEqual(expect.arrayContaining(['connection', 'receive', 'rledbat']));
    expect(readFileSync(path('r'), 'utf8')).toMatch(/^<!doctype html>/i);
  });

  it('run does too', async () => {
    const { path, ebbtcp } = await setUp();
    const { code } = await ebbtcp(['run', '--trace', path('t'), '--', 'curl', '-fsS', '-o', path('copy'), FILE]);
    expect(code).toBe(0);
    expect(sumOf(path('copy'))).toBe(FILE_SUM);
    expect(readFileSync(path('t'), 'utf8')).toContain('"rledbat"');
  });

  it('the example downloads', async () => {
    const { path, node } = await setUp();
    const outcome = await node(['--import', 'tsx', 'examples/background.ts', FILE, path('copy')]);
    expect(outcome).toMatchObject({ code: 0, stderr: '' });
    expect(sumOf(path('copy'))).toBe(FILE_SUM);
  });

  it('without the addon downloads still work, and say that they do not give way', async () => {
    const { path, node, ebbtcp } = await setUp();
    const [get, example] = await Promise.all([
      ebbtcp(['get', FILE, '-o', path('a'), '--json'], NO_ADDON),
      node(['--import', 'tsx', 'examples/background.ts', FILE, path('b')], NO_ADDON),
    ]);
    for (const { stderr } of [get, example])
      expect(stderr.match(/will not give way.*native\/build\.js/g)).toHaveLength(1);
    expect([sumOf(path('a')), sumOf(path('b'))]).toEqual([FILE_SUM, FILE_SUM]);
    expect(jsonLines(get.stdout)[0].givesWay).toBe(false);
    expect(jsonLines(get.stdout).at(-1).connection.background).toBeNull();
  });

  it('doctor says which way is in use, and a flag that needs the stack says so', async () => {
    const { ebbtcp } = await setUp();
    const [doctor, chosen, denied] = await Promise.all([
      ebbtcp(['doctor']),
      ebbtcp(['get', '--kernel', '--no-sack', FILE]),
      ebbtcp(['get', '--mtu', '1400', FILE]),
    ]);
    expect(doctor.stdout).toMatch(/^ok +Downloads +Using the kernel's sockets, giving way/m);
    expect(chosen).toMatchObject({ code: 2, stderr: expect.stringContaining("--no-sack needs ebbtcp's own stack") });
    expect(denied).toMatchObject({ code: 3, stderr: expect.stringMatching(/--mtu needs ebbtcp's own stack.*sudo/) });
  });

  it("under sudo, --kernel's sockets are the invoking user's", async () => {
    const { client, path } = await setUp();
    client.sh(`nft 'add table inet t; add chain inet t out { type filter hook output priority 0; };
      add rule inet t out tcp dport 80 meta skuid 0 reject with tcp reset'`);
    const get = (env = {}) => client.ebbtcp(['get', '--kernel', FILE, '-o', path('copy')], { env }).exited;
    expect((await get()).code).toBe(4);
    expect(await get(SUDO)).toMatchObject({ code: 0, stderr: expect.stringContaining("Using the kernel's sockets") });
  });
});
