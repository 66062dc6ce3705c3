import { expect, it } from 'vitest';
import type { Finding } from '../../../src/cli/doctor/checks.ts';
import { CLI, describeKernel, here, overRouter } from '../../support/network.ts';

describeKernel('ebbtcp doctor', ['setpriv'], () => {
  it('finds all in order where there is privilege, and leaves no device', async () => {
    const { client } = await overRouter();
    const { code, stdout } = await client.ebbtcp(['doctor']).exited;
    expect(stdout).toMatch(/^ok +TUN device.*^ok +Raw sockets.*^ok +Host address/ms);
    expect(stdout).toMatch(/^ok +IPv4 route +by eth0 \(MTU 1500\), from 10\.1\.0\.2$/m);
    expect(code).toBe(0);
    expect(client.sh('ip link')).not.toContain('ebb');
  });

  it('gives a command for each lack', async () => {
    const { code, stdout } = await here().run('setpriv', [
      '--bounding-set=-all',
      process.execPath,
      CLI,
      'doctor',
      '--json',
    ]);
    const lacks = (JSON.parse(stdout).findings as Finding[]).filter(({ status }) => status === 'no');
    expect(lacks.map(({ check }) => check)).toEqual(['TUN device', 'Raw sockets', 'Host address']);
    for (const { remedy } of lacks) expect(remedy?.[0]).toContain('--cap-add');
    expect(code).toBe(3);
  });

  it('says how to build an addon that is missing', async () => {
    const { code, stdout } = await here().ebbtcp(['doctor'], { env: { EBBTCP_ADDON: '/nowhere.node' } }).exited;
    expect(stdout).toMatch(/^no +Addon .*native\/build\.js/m);
    expect(code).toBe(3);
  });
});
