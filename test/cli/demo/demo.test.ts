import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { CLI } from '../../support/network.ts';

const cwd = mkdtempSync(join(tmpdir(), 'ebbtcp-demo-'));
afterAll(() => rmSync(cwd, { recursive: true }));

/** With no addon to be found, so that no private network can be made. */
function demo(...args: string[]) {
  const env = { EBBTCP_ADDON: join(cwd, 'none.node') };
  return spawnSync(process.execPath, [CLI, 'demo', ...args], { cwd, env, encoding: 'utf8' });
}

test('the demo says why it runs in virtual time, and shows the download giving way', { timeout: 120_000 }, () => {
  const { status, stdout } = demo('--pcap', 'demo.pcapng');
  const row = (label: string) => new RegExp(`${label} +([\\d.]+) \\S+ +([\\d.]+)`).exec(stdout)?.slice(1).map(Number);
  expect(status).toBe(0);
  expect(stdout).toMatch(/^Running in VIRTUAL TIME, in the simulator: .+\.\n/);
  expect(stdout).toMatch(/Every byte +verified +verified/);
  expect(row('Alone: rate')?.[0]).toBeGreaterThan(18);
  expect(row('Alone: queuing delay')?.[0]).toBeLessThan(18);
  expect(row('Alone: queuing delay')?.[1]).toBeGreaterThan(30);
  // This mean begins while the foreground flow is still gathering speed, and leaves room.
  expect(row('Beside the foreground flow: rate')?.[0]).toBeLessThan(2);
  expect(row('Back to 80% of the link after')?.[0]).toBeLessThan(5);
  expect(statSync(join(cwd, 'demo.pcapng')).size).toBeGreaterThan(1e6);
});

test('the demo names a file that it cannot write', () => {
  const { status, stderr } = demo('--virtual', '--trace', 'missing/trace');
  expect(status).not.toBe(0);
  expect(stderr).toMatch(/^ebbtcp: .*missing\/trace.*\n$/);
});
