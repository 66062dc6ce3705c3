import { type FlowResult, type FlowSample, simulate } from 'ebbtcp/sim';
import { jainIndex, mean, sum } from '../support/statistics.ts';
import { printTable, verdict } from '../support/table.ts';

// What takes too long in real time, or needs a clock that drifts. This stack's CUBIC sends.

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
  return { rates, cells, steady: use >= 0.9 && last <= 1.25 * first };
}

export function compareFourFlows(): boolean {
  const results = PATHS.map((path) => {
    // Each has a host to itself, so they share no base delay.
    const flows = [0, 1, 2, 3].map((i) => ({ start: i * 10_000, client: `c${i}`, receiver: { background: true } }));
    const { rates, cells, steady } = course(simulate({ duration: DURATION, path, flows }).flows, path.rate);
    const met = steady && jainIndex(rates) >= 0.9;
    return {
      met,
      row: [`${path.rate / 1e6} Mbit/s, ${path.rtt} ms`, jainIndex(rates).toFixed(3), ...cells, verdict(met)],
    };
  });
  printTable(
    'Four background flows, started 10 s apart, for 10 minutes of virtual time',
    ['Path', "Jain's index", 'Use', 'Queue, first minute', 'Last minute', 'Targets'],
    results.map(({ row }) => row),
  );
  return results.every(({ met }) => met);
}

export function compareSkews(): boolean {
  const path = { rate: 10e6, rtt: 40, buffer: 200 };
  const results = (['ebb', 'ledbat'] as const).flatMap((controller) =>
    [-200, 200].map((clockSkew) => {
      const flows = [{ receiver: { background: { controller } } }];
      const run = simulate({ duration: DURATION, path, flows, hosts: { server: { clockSkew } } });
      const { cells, steady } = course(run.flows, path.rate);
      return { steady, row: [controller, `${clockSkew} ppm`, ...cells, verdict(steady)] };
    }),
  );
  printTable(
    "The sender's clock drifts: 10 Mbit/s, 40 ms, 10 minutes of virtual time",
    ['Controller', 'Skew', 'Use', 'Queue, first minute', 'Last minute', 'Targets'],
    results.map(({ row }) => row),
  );
  return results.every(({ steady }) => steady);
}

export function printVirtualTables(): void {
  compareFourFlows();
  compareSkews();
}
