// The CPU that a download costs, beside curl's: 3 GB from nginx to /dev/null, across a veth.
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Namespace } from '#dist/testbed/namespace';
import { startNginx } from '../support/nginx.ts';
import { median } from '../support/statistics.ts';
import { compared, type Row, withSpread } from './row.ts';
import { pathOf, requireTool } from './tools.ts';

const SIZE = 3e9;
const URL = 'http://10.1.0.1/file';
const CURL = ['curl', '-fsS', '-o', '/dev/null', URL];
const EBBTCP = [process.execPath, pathOf('../../dist/cli/main.js')];

const CASES = Object.entries({ 'the stack': [], 'kernel sockets': ['--kernel'] }).flatMap(([way, flags]) => [
  { work: `CPU of \`get\`, ${way}`, most: 3, command: [...EBBTCP, 'get', ...flags, '-q', '-o', '/dev/null', URL] },
  { work: `CPU of \`run -- curl\`, ${way}`, most: 4, command: [...EBBTCP, 'run', ...flags, '--', ...CURL] },
]);

/** Seconds in user and kernel mode, of the command and its children, start-up included. */
async function cpuOf(host: Namespace, command: string[]): Promise<number> {
  const script = 'TIMEFORMAT="%U %S"; time "$@"';
  const child = host.spawn('bash', ['-c', script, 'bash', ...command], { env: { PATH: process.env.PATH } });
  const [report, [code]] = await Promise.all([text(child.stderr), once(child, 'exit')]);
  const [, user, system] = /([\d.]+) ([\d.]+)\n$/.exec(report) ?? [];
  if (code !== 0) throw new Error(`${command.join(' ')} failed: ${report}`);
  return Number(user) + Number(system);
}

export const downloadCost: Row = async ({ runs }) => {
  requireTool('curl');
  requireTool('nginx', 'nginx-light');
  const folder = mkdtempSync(join(tmpdir(), 'ebbtcp-bench-'));
  const [client, server] = await Promise.all([Namespace.create(), Namespace.create()]);
  let nginx: ChildProcess | undefined;
  try {
    writeFileSync(join(folder, 'file'), '');
    truncateSync(join(folder, 'file'), SIZE);
    nginx = await startNginx({ folder, client, server });
    // The first reading fills the page cache.
    await cpuOf(client, CURL);
    const control: number[] = [];
    const costs = CASES.map((): number[] => []);
    for (let run = 0; run < runs; run++) {
      control.push(await cpuOf(client, CURL));
      for (const [at, { command }] of CASES.entries()) costs[at]?.push(await cpuOf(client, command));
    }
    const peer = `curl's ${withSpread(control, 's')}`;
    return {
      outcomes: CASES.map(({ work, most }, at) =>
        compared(work, median(costs[at] ?? []) / median(control), peer, '≤', most),
      ),
    };
  } finally {
    nginx?.kill();
    await Promise.all([client.close(), server.close()]);
    rmSync(folder, { recursive: true, force: true });
  }
};
