// A bounded SYN flood at an echo server, in a private network, while kernel clients keep using it.
// The server, the flood and the clients are a process each. The kernel routes between their TUN devices.
import { execSync, fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { program } from 'commander';
import { createStack, type StackStats, tun } from 'ebbtcp';
import { openRawTun } from '#dist/link/tun/raw-tun';
import { isIsolated, runIsolated } from '#dist/testbed/namespace';
import { formatBytes } from '#dist/units/index';
import { SYN } from '../../src/wire/segment.ts';
import { address, tcpPacket } from '../../test/support/packets.ts';
import { hardwareLine } from '../support/hardware.ts';
import { percentile } from '../support/statistics.ts';
import { printTable, verdict } from '../support/table.ts';
import { peakResidentBytes } from './memory.ts';

const SERVER = '10.99.0.2';
const PORT = 7;
const CLIENT_INTERVAL = 10;
/** Time for a client to send its SYN three times. */
const CLIENT_PATIENCE = 5000;

interface Report {
  stats: StackStats;
  resident: number;
  peak: number;
  cpu: number;
}

program
  .name('npm run bench:flood --')
  .option('--syns <count>', 'how many to send', Number, 1_000_000)
  .option('--rate <count>', 'SYNs a second', Number, 50_000)
  .parse();
const { syns, rate } = program.opts<{ syns: number; rate: number }>();
if (!(Number.isSafeInteger(syns) && syns > 0 && rate > 0)) program.error('--syns and --rate take positive numbers.');

async function serve(): Promise<void> {
  const stack = await createStack({ link: tun({ name: 'ebb0', hostAddress: '10.99.0.1/24' }), address: SERVER });
  stack.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(PORT);
  const report = () => {
    const { user, system } = process.cpuUsage();
    const memory = { resident: process.memoryUsage.rss(), peak: peakResidentBytes() };
    process.send?.({ stats: stack.stats(), ...memory, cpu: user + system } satisfies Report);
  };
  process.on('message', report).on('disconnect', () => void stack.close({ timeout: 0 }));
  report();
}

/** Each SYN claims a random address behind the flood's own device, where the answers are thrown away. */
async function flood(): Promise<void> {
  const device = openRawTun({ name: 'flood0', hostAddress: '10.200.0.1/16', onPacket() {} });
  const route = { source: address('10.200.0.0'), destination: address(SERVER) };
  const network = route.source.w0;
  const options = { mss: 1460, sackPermitted: true, windowScale: 7, hasTimestamps: true };
  const began = performance.now();
  for (let sent = 0; sent < syns; await sleep(1)) {
    const due = Math.min(syns, sent + rate / 200, ((performance.now() - began) * rate) / 1000);
    for (; sent < due; sent++) {
      route.source.w0 = network + randomInt(2, 65_535);
      const ports = { sourcePort: randomInt(1024, 65_536), destinationPort: PORT };
      device.write(tcpPacket(route, { ...ports, ...options, flags: SYN, seq: randomInt(2 ** 32) }));
    }
  }
  device.close();
  process.disconnect();
}

/** Milliseconds to connect and get an echo; Infinity on failure. */
async function visit(): Promise<number> {
  const began = performance.now();
  const socket = connect({ host: SERVER, port: PORT, signal: AbortSignal.timeout(CLIENT_PATIENCE) }).end('hello');
  return (await text(socket).catch(() => '')) === 'hello' ? performance.now() - began : Infinity;
}

async function measure(): Promise<void> {
  const start = (role: string) =>
    fork(fileURLToPath(import.meta.url), process.argv.slice(2), { env: { ...process.env, FLOOD_ROLE: role } });
  execSync('echo 1 > /proc/sys/net/ipv4/ip_forward');
  const server = start('server');
  const [before] = (await once(server, 'message')) as [Report];

  const flooder = start('flood');
  const ask = async () => (server.send('report') && ((await once(server, 'message')) as [Report])[0]) as Report;
  while (flooder.exitCode === null && (await ask()).stats.cookiesSent === 0) await sleep(10);
  const began = performance.now();
  const visits: Promise<number>[] = [];
  for (; flooder.exitCode === null; await sleep(CLIENT_INTERVAL)) visits.push(visit());
  const seconds = (performance.now() - began) / 1000;
  const times = await Promise.all(visits);
  const { stats, peak, cpu } = await ask();
  server.disconnect();

  const served = times.filter(Number.isFinite).length / times.length;
  const growth = peak - before.resident;
  const latency = [50, 99].map((rank) => `${percentile(times, rank).toFixed(1)} ms`).join(', ');
  printTable(
    `${syns} SYNs in ${seconds.toFixed(0)} s, on ${hardwareLine()}`,
    ['Measure', 'Result', 'Target', ''],
    [
      ['Clients served', `${(served * 100).toFixed(2)}% of ${times.length}`, 'at least 99%', verdict(served >= 0.99)],
      ['Growth of resident memory, at its peak', formatBytes(growth), 'under 100 MB', verdict(growth < 100e6)],
      ['Connect, echo and close: median, p99', latency, '', ''],
      ['Cookies sent, accepted', `${stats.cookiesSent}, ${stats.cookiesAccepted}`, '', ''],
      ['Half-open at the end', stats.halfOpen, '', ''],
      ['Server CPU for each SYN', `${((cpu - before.cpu) / stats.cookiesSent).toFixed(1)} µs`, '', ''],
    ],
  );
  if (!(served >= 0.99 && growth < 100e6) || flooder.exitCode !== 0) process.exitCode = 1;
}

if (!isIsolated()) process.exitCode = await runIsolated();
else if (process.env.FLOOD_ROLE === 'server') await serve();
else if (process.env.FLOOD_ROLE === 'flood') await flood();
else await measure();
