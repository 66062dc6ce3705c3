import { setTimeout } from 'node:timers/promises';
import { meanQueuingDelay, Testbed, Transfer } from '#dist/testbed/index';
import { mean, sum } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';
import type { BulkCase } from './cases.ts';
import { type Connection, connect, inTurn, judge, lateness, runInBatches, type Settings } from './rig.ts';

export interface Sent {
  /** In Mbit/s, after the warm-up. */
  readonly goodput: number;
  readonly bytesSent: number;
  readonly bytesRetransmitted: number;
}

export async function send(bed: Testbed, { server, client }: Connection, seconds: number, warmUp = 0): Promise<Sent> {
  const transfer = new Transfer(server, client);
  await setTimeout(warmUp * 1000);
  const [before, began] = [transfer.bytes, performance.now()];
  await setTimeout((seconds - warmUp) * 1000);
  const goodput = ((transfer.bytes - before) * 8) / 1000 / (performance.now() - began);
  if (transfer.error) throw transfer.error;
  const { bytesRetransmitted, bytesSent } = await bed.info(server);
  transfer.stop();
  return { goodput, bytesSent, bytesRetransmitted };
}

type Algorithm = 'cubic' | 'bbr';

/** Each sender has a path of its own. The two paths have one seed, so they lose the same packets. */
function sendOnEach(algorithm: Algorithm, cases: readonly BulkCase[], settings: Settings, seed: number) {
  return runInBatches(cases, settings, async ({ path }) => {
    // Made together, so that both are at the same place in a recording.
    const runs = await Promise.all(
      [algorithm, { congestionControl: algorithm }].map(async (sender) => {
        const bed = await Testbed.create({ path, seed });
        return { bed, connection: await connect(bed, sender) };
      }),
    );
    return async () => {
      const [linux, ours] = await Promise.all(
        runs.map(async ({ bed, connection }) => {
          const sent = await send(bed, connection, settings.seconds);
          return { ...sent, queue: meanQueuingDelay((await bed.stats()).down) };
        }),
      );
      if (!linux || !ours) throw new Error('A sender has no result.');
      const late = await lateness(runs.map(({ bed }) => bed));
      await Promise.all(runs.map(({ bed }) => bed.close()));
      return { linux, ours, late };
    };
  });
}

function combined(runs: readonly (Sent & { queue: number })[]) {
  const resent = sum(runs.map((run) => run.bytesRetransmitted)) / sum(runs.map((run) => run.bytesSent));
  return { goodput: mean(runs.map((run) => run.goodput)), resent, queue: mean(runs.map((run) => run.queue)) };
}

const TARGETS: Record<Algorithm, string> = {
  cubic: "at least 0.9 of Linux's, and at most 1.25 times its resent share",
  bbr: "0.9 of Linux's, or 0.8 with up to 1% loss; 30 ms of queue behind a 300 ms buffer",
};

/** One early loss can decide a short run, so each row takes several, with a seed for each. */
export async function compareGoodput(
  algorithm: Algorithm,
  cases: readonly BulkCase[],
  runs: number,
  settings: Settings,
): Promise<boolean> {
  const seeds = Array.from({ length: runs }, (_, run) => settings.seed + run);
  const rounds = await inTurn(seeds, (seed) => sendOnEach(algorithm, cases, settings, seed));
  const results = cases.map(({ name, target }, index) => {
    const pairs = rounds.flatMap((round) => round[index] ?? []);
    const [linux, ours] = [combined(pairs.map((pair) => pair.linux)), combined(pairs.map((pair) => pair.ours))];
    const met =
      ours.goodput >= (target.goodput ?? 0) * linux.goodput &&
      (target.resent === undefined || ours.resent <= target.resent * linux.resent) &&
      ours.queue <= (target.queue ?? Infinity);
    const { passed, cells } = judge(Math.max(...pairs.map(({ late }) => late)), met);
    const goodputs = [linux.goodput, ours.goodput, ours.goodput / linux.goodput].map((value) => value.toFixed(2));
    const shares = [linux, ours].map(({ resent }) => `${(resent * 100).toFixed(2)}%`);
    const queues = [linux, ours].map(({ queue }) => queue.toFixed(0));
    const judged = target.goodput !== undefined;
    return {
      passed: passed || !judged,
      row: [name, ...goodputs, ...shares, ...queues, ...cells.slice(0, judged ? 2 : 1)],
    };
  });
  printTable(
    `${algorithm.toUpperCase()}: goodput in Mbit/s over ${runs} × ${settings.seconds} s. Target: ${TARGETS[algorithm]}.`,
    [
      'Path',
      'Linux',
      'ebbtcp',
      'Ratio',
      'Linux resent',
      'ebbtcp resent',
      'Linux queue',
      'ebbtcp queue',
      'Late, ms',
      'Target',
    ],
    results.map(({ row }) => row),
  );
  return results.every(({ passed }) => passed);
}
