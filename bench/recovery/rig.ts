import type { Socket as KernelSocket } from 'node:net';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Socket, TcpOptions } from 'ebbtcp';
import type { KernelAlgorithm, Testbed } from '#dist/testbed/index';
import { verdict } from '../support/table.ts';
import type { Case } from './cases.ts';

/** Linux with this congestion control, or our stack with these options. */
export type Sender = KernelAlgorithm | TcpOptions;

export interface Connection {
  readonly server: Socket | KernelSocket;
  readonly client: KernelSocket;
}

export interface Settings {
  readonly seed: number;
  readonly seconds: number;
  /** The most bits a second that cases which run side by side may carry together. */
  readonly budget: number;
}

/** What any testbed costs, whatever it carries, as a load. */
const OVERHEAD = 15e6;

/** In milliseconds. */
const LOOP_TICK = 5;
/** The emulators run at a real-time priority, so on a full machine it is our senders that wait. */
const loopDelay = monitorEventLoopDelay({ resolution: LOOP_TICK });
loopDelay.enable();

/** The receiver is always the kernel. */
export async function connect(bed: Testbed, sender: Sender): Promise<Connection> {
  return bed.connect({
    client: 'cubic',
    server: typeof sender === 'string' ? sender : await bed.server.createStack(sender),
  });
}

export async function inTurn<T, R>(items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (const item of items) results.push(await work(item));
  return results;
}

/**
 * Runs the cases in as few batches as the budget allows, and returns the results in the cases' order.
 * @param prepare Returns the measurement. Setting up holds the event loop, so all of a batch is set up first.
 */
export async function runInBatches<C extends Case, Result>(
  cases: readonly C[],
  { budget }: Settings,
  prepare: (each: C) => Promise<() => Promise<Result>>,
): Promise<Result[]> {
  const batches: { load: number; cases: C[] }[] = [];
  for (const each of cases.toSorted((a, b) => b.load - a.load)) {
    const load = each.load + OVERHEAD;
    const batch = batches.find((other) => other.load + load <= budget) ?? { load: 0, cases: [] };
    if (batch.cases.push(each) === 1) batches.push(batch);
    batch.load += load;
  }
  const results: Result[] = [];
  for (const [index, batch] of batches.entries()) {
    console.error(`Batch ${index + 1} of ${batches.length}: ${batch.cases.map(({ name }) => name).join('; ')}`);
    const measurements = await inTurn(batch.cases, async (each) => ({ each, measure: await prepare(each) }));
    loopDelay.reset();
    await Promise.all(
      measurements.map(async ({ each, measure }) => {
        results[cases.indexOf(each)] = await measure();
      }),
    );
  }
  return results;
}

/** Milliseconds of lateness past which the machine, and not the senders, decides a row. */
const DISTURBED = 3;

/** The worst 99th percentile of the emulators' lateness, or the 95th of this process's, which also collects garbage. */
export async function lateness(beds: readonly Testbed[]): Promise<number> {
  const stats = await Promise.all(beds.map((bed) => bed.stats()));
  return Math.max(loopDelay.percentile(95) / 1e6 - LOOP_TICK, ...stats.map((each) => each.lateness.p99));
}

/** The last two cells of a row: the lateness, and the verdict if there is one. */
export function judge(late: number, met: boolean): { passed: boolean; cells: string[] } {
  const disturbed = late > DISTURBED;
  return { passed: met && !disturbed, cells: [late.toFixed(1), disturbed ? 'DISTURBED' : verdict(met)] };
}
