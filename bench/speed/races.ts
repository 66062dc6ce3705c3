// The rows in which servers take turns under the same load.
import { median } from '../support/statistics.ts';
import { watchStolenTime } from '../support/stolen-time.ts';
import { Contender, type ContenderName } from './contender.ts';
import { CONNECT, DOWNLOAD, type Load, PACED_UPLOAD, PING, SIZED_DOWNLOADS, type Tally, UPLOAD, WRK } from './loads.ts';
import { compared, type Effort, type Findings, figure, type Row, withSpread } from './row.ts';
import { ON_VETH } from './services.ts';
import { MissingTool, requireBbr } from './tools.ts';

const WARM_UP_SECONDS = 4;
/** In Gbit/s: twice what one system call for each segment gives on the machine of docs/figures.md. */
const HOST_SEND = 1.6;

interface Run extends Tally {
  readonly serverCpu: number;
  /** The share of the processors' time that a hypervisor gave to others. */
  readonly stolen: number;
}

const rate = (run: Run) => run.work / run.seconds;
const serverCost = (run: Run) => run.serverCpu / run.work;
const clientCost = (run: Run) => (run.clientCpu ?? Number.NaN) / run.work;
const p99 = (run: Run) => run.p99 ?? Number.NaN;

async function startAll(names: readonly ContenderName[]): Promise<Contender[]> {
  const started: Contender[] = [];
  for (const name of names) {
    try {
      started.push(await Contender.start(name));
    } catch (error) {
      if (!(error instanceof MissingTool)) throw error;
      console.warn(`Skipping ${name}: ${error.message}`);
    }
  }
  return started;
}

function describe(load: Load, runs: readonly Run[]): string[] {
  const bytes = load.counts === 'bytes';
  const cell = (value: number, unit: string) => (Number.isNaN(value) ? '' : `${figure(value)} ${unit}`);
  const cost = (of: typeof serverCost) => cell(median(runs.map(of)) * (bytes ? 1e12 : 1e6), bytes ? 'ms/GB' : 'µs');
  const rates = runs.map((run) => rate(run) * (bytes ? 8e-9 : 1));
  const stolen = `${(100 * median(runs.map((run) => run.stolen))).toFixed(0)}%`;
  const tail = bytes ? '' : cell(median(runs.map(p99)) * 1e6, 'µs');
  return [withSpread(rates, bytes ? 'Gbit/s' : 'a second'), cost(serverCost), cost(clientCost), tail, stolen];
}

/** Runs alternate between the servers, and ratios are taken round by round, so that a slow spell hits both sides. */
async function race(work: string, load: Load, names: readonly ContenderName[], effort: Effort) {
  const servers = await startAll(names);
  const results = new Map(names.map((name) => [name, [] as Run[]]));
  try {
    for (const server of servers) await load.run(server, Math.min(WARM_UP_SECONDS, effort.runs * effort.seconds));
    for (let round = 0; round < effort.runs; round++) {
      for (const server of servers) {
        const [before, stolenSince] = [server.cpu, watchStolenTime()];
        const tally = await load.run(server, effort.seconds);
        results.get(server.name)?.push({ ...tally, serverCpu: server.cpu - before, stolen: stolenSince() });
      }
    }
  } finally {
    await Promise.all(servers.map((server) => server.close()));
  }
  const runsOf = (name: ContenderName) => results.get(name) ?? [];
  return {
    details: servers.map(({ name }, index) => [index === 0 ? work : '', name, ...describe(load, runsOf(name))]),
    gigabits: (name: ContenderName) => median(runsOf(name).map(rate)) * 8e-9,
    ratio: (of: typeof rate, ours: ContenderName, peer: ContenderName) =>
      median(runsOf(peer).map((theirs, round) => of(runsOf(ours)[round] as Run) / of(theirs))),
  };
}

function rateRow(work: string, load: Load, ours: ContenderName, peer: ContenderName, least: number): Row {
  return async (effort) => {
    const { details, ratio } = await race(work, load, [ours, peer], effort);
    return { details, outcomes: [compared(work, ratio(rate, ours, peer), peer, '≥', least)] };
  };
}

export const RACES: Record<string, Row> = {
  async receive(effort) {
    const work = 'Bulk receive';
    const { details, ratio } = await race(work, UPLOAD, ['ebbtcp', 'ebbtcp, background', 'node:net'], effort);
    const background = ratio(serverCost, 'ebbtcp, background', 'ebbtcp');
    const outcomes = [
      compared(work, ratio(rate, 'ebbtcp', 'node:net'), 'node:net', '≥', 0.7),
      compared('Background receive, CPU for each byte', background, 'foreground', '≤', 1.2),
    ];
    return { details, outcomes };
  },
  'paced-receive'(effort) {
    requireBbr();
    return rateRow('Bulk receive from BBR', PACED_UPLOAD, 'ebbtcp', 'node:net', 0.7)(effort);
  },
  async send(effort) {
    const all: Findings[] = [];
    for (const { size, load } of SIZED_DOWNLOADS)
      all.push(await rateRow(`Bulk send, ${size} KiB writes`, load, 'ebbtcp', 'node:net', 1)(effort));
    return { details: all.flatMap(({ details = [] }) => details), outcomes: all.flatMap(({ outcomes }) => outcomes) };
  },
  async 'round-trips'(effort) {
    const work = '64-byte round trips';
    const { details, ratio } = await race(work, PING, ['ebbtcp', 'node:net', 'gVisor'], effort);
    const outcomes = [
      compared(work, ratio(rate, 'ebbtcp', 'node:net'), 'node:net', '≥', 0.9),
      compared(`${work}, p99`, ratio(p99, 'ebbtcp', 'node:net'), 'node:net', '≤', 1.5),
    ];
    return { details, outcomes };
  },
  http: rateRow('HTTP keep-alive, 100 connections', WRK, 'ebbtcp', 'node:net', 0.95),
  connect: rateRow('Connect, request, close', CONNECT, 'ebbtcp', 'node:net', 0.6),
  'plain-receive': rateRow('Receive, offload off', UPLOAD, 'ebbtcp, offload off', 'gVisor', 1.5),
  'plain-send': rateRow('Send, offload off', DOWNLOAD, 'ebbtcp, offload off', 'gVisor', 1.5),
  async 'host-send'(effort) {
    const work = 'Bulk send on hostInterface()';
    const { details, ratio, gigabits } = await race(
      work,
      DOWNLOAD,
      ['hostInterface()', 'hostInterface(), direct', 'ethernet()'],
      effort,
    );
    const plain = gigabits('hostInterface()');
    const outcomes = [
      { work, result: `${figure(plain)} Gbit/s`, target: `≥ ${HOST_SEND} Gbit/s`, met: plain >= HOST_SEND },
      compared(`${work}, direct`, ratio(rate, 'hostInterface(), direct', 'ethernet()'), 'ethernet()', '≥', 0.5),
    ];
    return { details, outcomes };
  },
  async links({ runs, seconds }) {
    // These differ severalfold, so fewer runs will do.
    const effort = { runs: Math.ceil(runs / 3), seconds };
    const details = [];
    for (const [work, load] of Object.entries({ Receive: UPLOAD, Send: DOWNLOAD, Connect: CONNECT }))
      details.push(...(await race(`${work}, across veth`, load, ON_VETH, effort)).details);
    return { details, outcomes: [] };
  },
};
