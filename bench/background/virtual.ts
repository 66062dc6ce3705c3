import { type FlowOptions, type FlowResult, type FlowSample, simulate } from 'ebbtcp/sim';
import { jainIndex, mean, sum } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';
import { type Link, steady } from './links.ts';

// What takes too long in real time, or needs a clock that drifts or BBR version 3. This stack sends.

const DURATION = 600_000;
const MINUTE = 60_000;
/** The last of four flows starts at 30 s. */
const SETTLED = 40_000;
const PATHS = [
  { rate: 10e6, rtt: 20, buffer: 80 },
  { rate: 10e6, rtt: 100, buffer: 400 },
  { rate: 100e6, rtt: 20, buffer: 80 },
  { rate: 100e6, rtt: 100, buffer: 400 },
];

function meanOf(flow: FlowResult | undefined, pick: (sample: FlowSample) => number, from: number, to: number): number {
  return mean(flow?.samples.filter(({ time }) => time > from && time <= to).map(pick) ?? []);
}

/** The use of the link, and the queue in the first minute and in the last. */
function course(flows: readonly FlowResult[], linkRate: number) {
  const rates = flows.map((flow) => meanOf(flow, ({ rate }) => rate, SETTLED, DURATION));
  const queue = (from: number) => meanOf(flows[0], ({ queuingDelay }) => queuingDelay, from, from + MINUTE);
  const [use, first, last] = [sum(rates) / (linkRate * (1448 / 1500)), queue(SETTLED), queue(DURATION - MINUTE)];
  const cells = [`${(100 * use).toFixed(0)}%`, `${first.toFixed(1)} ms`, `${last.toFixed(1)} ms`];
  return { rates, cells };
}

function compareFourFlows(): void {
  const results = PATHS.map((path) => {
    // Each has a host to itself, so they share no base delay.
    const flows = [0, 1, 2, 3].map((i) => ({ start: i * 10_000, client: `c${i}`, receiver: { background: true } }));
    const { rates, cells } = course(simulate({ duration: DURATION, path, flows }).flows, path.rate);
    return [`${path.rate / 1e6} Mbit/s, ${path.rtt} ms`, jainIndex(rates).toFixed(3), ...cells];
  });
  printTable(
    'Four background flows, started 10 s apart, for 10 minutes of virtual time',
    ['Path', "Jain's index", 'Use', 'Queue, first minute', 'Last minute'],
    results,
  );
}

function compareSkews(): void {
  const path = { rate: 10e6, rtt: 40, buffer: 200 };
  const results = (['ebb', 'ledbat'] as const).flatMap((controller) =>
    [-200, 200].map((clockSkew) => {
      const flows = [{ receiver: { background: { controller } } }];
      const run = simulate({ duration: DURATION, path, flows, hosts: { server: { clockSkew } } });
      const { cells } = course(run.flows, path.rate);
      return [controller, `${clockSkew} ppm`, ...cells];
    }),
  );
  printTable(
    "The sender's clock drifts: 10 Mbit/s, 40 ms, 10 minutes of virtual time",
    ['Controller', 'Skew', 'Use', 'Queue, first minute', 'Last minute'],
    results,
  );
}

function compareBbr(links: readonly Link[]): void {
  const sender = { congestionControl: 'bbr', strict: true } as const;
  const rival = { sender, client: 'other', start: 23_000, stop: 41_000 };
  const rows = links.map(({ name, path }) => {
    const run = (...flows: FlowOptions[]) => simulate({ duration: 47_000, path, flows }).flows;
    const [ours, beside] = run({ sender, receiver: { background: true } }, rival);
    const [ordinary, alone] = run({ sender, stop: 23_000 }, { ...rival, start: 24_000 });
    const rate = (flow: FlowResult | undefined, from: number, to: number) =>
      meanOf(flow, (each) => each.rate, from, to);
    const [kept, taken] = [rate(beside, 28_000, 41_000), rate(ours, 28_000, 41_000)];
    return [
      name,
      ((100 * rate(ours, 4000, 23_000)) / rate(ordinary, 4000, 23_000)).toFixed(0),
      meanOf(ours, ({ queuingDelay }) => queuingDelay, 4000, 23_000).toFixed(0),
      ((100 * taken) / (taken + kept)).toFixed(1),
      ((100 * kept) / rate(alone, 28_000, 41_000)).toFixed(0),
    ];
  });
  const heading = ['Link', 'Alone, % of ordinary', 'Queue, ms', 'Share, %', 'Rival keeps, %'];
  printTable('BBR version 3 as sender and as rival, in virtual time', heading, rows);
}

export function printVirtualTables(links: readonly Link[]): void {
  compareBbr([steady(10, 20), steady(20, 40, 200), steady(100, 100), ...links]);
  compareFourFlows();
  compareSkews();
}
