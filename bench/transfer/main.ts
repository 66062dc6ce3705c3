// Large files through the real commands, in a private network: npm run bench:transfer [-- <part of a name>...]
import { execFileSync, spawnSync } from 'node:child_process';
import { createCipheriv, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, existsSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { isIsolated, Namespace, runIsolated } from '#dist/testbed/namespace';
import { formatBytes, formatRate } from '#dist/units/index';
import { hardwareLine } from '../support/hardware.ts';
import { type Bench, startNginx } from '../support/nginx.ts';
import { printTable, verdict } from '../support/table.ts';

const GB = 1e9;
const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
/** Has the command print its own peak resident size as it exits. */
const PRINT_PEAK = `data:text/javascript,import { readFileSync } from 'node:fs';
  process.on('exit', () => console.error(/VmHWM.*/.exec(readFileSync('/proc/self/status', 'utf8'))[0]));`;

interface Case {
  readonly name: string;
  readonly size: number;
  /** The arguments of `get`, which runs beside nginx if they name a TUN device. Without any, curl fetches from `serve`. */
  readonly get?: string;
  /** Stops `get` with SIGINT half way, and runs it again. */
  readonly interrupted?: boolean;
  readonly leastRate?: number;
  readonly mostMemory?: number;
}

const CASES: readonly Case[] = [
  { name: 'curl from serve, TUN', size: GB },
  { name: 'get from nginx, TUN', size: GB, get: '--tun ebb0 http://10.99.0.1' },
  { name: 'get, host interface', size: GB, get: 'http://10.1.0.1', leastRate: 1e9 },
  { name: 'get, host interface, HTTPS', size: GB, get: '--cacert cert https://10.1.0.1' },
  { name: 'get, host interface, foreground', size: GB, get: '--foreground http://10.1.0.1' },
  { name: 'get, host interface, memory', size: 5 * GB, get: 'http://10.1.0.1', mostMemory: 150e6 },
  { name: 'get, kernel sockets', size: GB, get: '--kernel http://10.1.0.1' },
  {
    name: 'get, kernel sockets, HTTPS, interrupted and resumed',
    size: 5 * GB,
    get: '--kernel --cacert cert https://10.1.0.1',
    interrupted: true,
    mostMemory: 150e6,
  },
];

/** A key stream never repeats, so no misplaced block can go unseen. */
function writeSource(path: string, size: number): void {
  const stream = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
  const zeros = Buffer.alloc(10e6);
  for (let written = 0; written < size; written += zeros.length) appendFileSync(path, stream.update(zeros));
  execFileSync('sync', [path]);
}

function start(host: Namespace, cwd: string, command: string, args: string[]) {
  const child = host.spawn(command, args, { cwd, timeout: 180_000 });
  const ended = Promise.all([text(child.stderr), once(child, 'exit')]).then(([stderr, [code]]) => {
    if (code !== 0 && !(child.killed && code === 130))
      throw new Error(`${command} ${args.join(' ')} failed: ${stderr}`);
    return stderr;
  });
  return { child, ended };
}

/** The time runs from the client's start to its exit, so for `get` it includes starting Node and syncing the file. */
async function transfer({ folder, client, server }: Bench, { get, size, interrupted }: Case) {
  const ebbtcp = (host: Namespace, line: string) =>
    start(host, folder, process.execPath, ['--import', PRINT_PEAK, CLI, ...line.split(' ')]);
  const serve = get === undefined ? ebbtcp(client, 'serve') : undefined;
  if (serve) await Promise.race([once(serve.child.stdout, 'data'), serve.ended]);
  const began = performance.now();
  const fetchFile = () =>
    get
      ? ebbtcp(get.includes('--tun') ? server : client, `get -q -o copy ${get}/${size}`)
      : start(client, folder, 'curl', ['-fsS', '--noproxy', '*', '-o', 'copy', `10.99.0.2:8080/${size}`]);
  const outputs = interrupted ? [await stopHalfWay(fetchFile(), folder, size)] : [];
  const sentBefore = bytesSent(server);
  outputs.push(await fetchFile().ended);
  const rate = (size * 8000) / (performance.now() - began);
  if (interrupted && bytesSent(server) - sentBefore > 0.75 * size) throw new Error('The download started over.');
  serve?.child.kill();
  const peaks = (serve ? [await serve.ended] : outputs).map((output) => Number(/VmHWM:\s*(\d+)/.exec(output)?.[1]));
  return { rate, memory: Math.max(...peaks) * 1024 };
}

async function stopHalfWay({ child, ended }: ReturnType<typeof start>, folder: string, size: number): Promise<string> {
  const saved = () => statSync(join(folder, 'copy.ebbtcp.part'), { throwIfNoEntry: false })?.size ?? 0;
  while (saved() < size / 2) if (await Promise.race([sleep(50), ended])) throw new Error('get ended too soon.');
  child.kill('SIGINT');
  return ended;
}

function bytesSent(host: Namespace): number {
  return JSON.parse(host.sh('ip -json -stats link show eth0'))[0].stats64.tx.bytes;
}

async function main(filters: string[]): Promise<void> {
  const cases = CASES.filter(({ name }) => filters.length === 0 || filters.some((part) => name.includes(part)));
  if (cases.length === 0) throw new Error(`Choose among: ${CASES.map(({ name }) => name).join('; ')}`);
  const folder = mkdtempSync(join(tmpdir(), 'ebbtcp-transfer-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  const bench = { folder, client: await Namespace.create(), server: await Namespace.create() };
  await startNginx(bench);
  const rows = [];
  for (const each of cases) {
    const { name, size, leastRate = 0, mostMemory = Infinity } = each;
    const [source, copy] = [join(folder, String(size)), join(folder, 'copy')];
    if (!existsSync(source)) writeSource(source, size);
    const { rate, memory } = await transfer(bench, each);
    const identical = spawnSync('cmp', [source, copy], { stdio: 'inherit' }).status === 0;
    rmSync(copy);
    if (!identical) process.exitCode = 1;
    const target = [
      'identical',
      leastRate && `≥ ${formatRate(leastRate)}`,
      each.mostMemory && `< ${formatBytes(mostMemory)}`,
    ];
    const met = identical && rate >= leastRate && memory < mostMemory;
    const row = [
      name,
      formatBytes(size),
      formatRate(rate),
      formatBytes(memory),
      target.filter(Boolean).join(', '),
      verdict(met),
    ];
    console.error(row.join('  '));
    rows.push(row);
  }
  printTable(hardwareLine(), ['Transfer', 'Size', 'Rate', 'Peak memory', 'Target', 'Result'], rows);
}

if (isIsolated()) await main(process.argv.slice(2));
else process.exitCode = await runIsolated();
