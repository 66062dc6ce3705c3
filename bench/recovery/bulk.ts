import { setTimeout } from 'node:timers/promises';
import { Testbed, Transfer } from '#dist/testbed/index';
import { mean, sum } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';
import type { Case } from './cases.ts';
import { type Connection, connect, inTurn, judge, lateness, runInBatches, type Sender, type Settings } from './rig.ts';

const SENDERS: readonly Sender[] = ['linux', {}];

interface Sent {
  /** In Mbit/s, after the warm-up. */
  readonly goodput: number;
  readonly bytesSent: number;
  readonly bytesRetransmitted: number;
}

async function send(bed: Testbed, { server, client }: Connection, seconds: number, warmUp = 0): Promise<Sent> {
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

/** Each sender has a path of its own. The two paths have one seed, so they lose the same packets. */
function sendOnEach(cases: readonly Case[], settings: Settings, seed: number) {
  return runInBatches(cases, settings, async ({ path }) => {
    const runs = await inTurn(SENDERS, async (sender) => {
      const bed = await Testbed.create({ path, seed });
      return { bed, connection: await connect(bed, sender) };
    });
    return async () => {
      const [linux, ours] = await Promise.all(
        runs.map(({ bed, connection }) => send(bed, connection, settings.seconds)),
      );
      if (!linux || !ours) throw new Error('A sender has no result.');
      const late = await lateness(runs.map(({ bed }) => bed));
      await Promise.all(runs.map(({ bed }) => bed.close()));
      return { linux, ours, late };
    };
  });
}

function combined(runs: readonly Sent[]) {
  const resent = sum(runs.map((run) => run.bytesRetransmitted)) / sum(runs.map((run) => run.bytesSent));
  return { goodput: mean(runs.map((run) => run.goodput)), resent };
}

/** One early loss can decide a short run, so each row takes several, with a seed for each. */
export async function compareGoodput(cases: readonly Case[], runs: number, settings: Settings): Promise<boolean> {
  const seeds = Array.from({ length: runs }, (_, run) => settings.seed + run);
  const rounds = await inTurn(seeds, (seed) => sendOnEach(cases, settings, seed));
  const results = cases.map(({ name }, index) => {
    const pairs = rounds.flatMap((round) => round[index] ?? []);
    const [linux, ours] = [combined(pairs.map((pair) => pair.linux)), combined(pairs.map((pair) => pair.ours))];
    const met = ours.goodput >= 0.9 * linux.goodput && ours.resent <= 1.25 * linux.resent;
    const { passed, cells } = judge(Math.max(...pairs.map(({ late }) => late)), met);
    const goodputs = [linux.goodput, ours.goodput, ours.goodput / linux.goodput].map((value) => value.toFixed(2));
    const shares = [linux.resent, ours.resent].map((share) => `${(share * 100).toFixed(2)}%`);
    const resentRatio = linux.resent > 0 ? (ours.resent / linux.resent).toFixed(2) : '-';
    return { passed, row: [name, ...goodputs, ...shares, resentRatio, ...cells] };
  });
  printTable(
    `Goodput in Mbit/s over ${runs} × ${settings.seconds} s. Target: at least 0.9 of Linux's, and at most 1.25 times its resent share.`,
    ['Path', 'Linux', 'ebbtcp', 'Ratio', 'Linux resent', 'ebbtcp resent', 'Ratio', 'Late, ms', 'Target'],
    results.map(({ row }) => row),
  );
  return results.every(({ passed }) => passed);
}

/** Both senders cross one path, starting together. */
export async function compareShares(cases: readonly Case[], settings: Settings): Promise<boolean> {
  const seconds = 6 * settings.seconds;
  const warmUp = seconds / 4;
  const results = await runInBatches(cases, settings, async ({ name, path }) => {
    const bed = await Testbed.create({ path, seed: settings.seed });
    const connections = await inTurn(SENDERS, (sender) => connect(bed, sender));
    return async () => {
      const flows = await Promise.all(connections.map((connection) => send(bed, connection, seconds, warmUp)));
      const [linux = 0, ours = 0] = flows.map(({ goodput }) => goodput);
      const share = ours / (linux + ours);
      const { passed, cells } = judge(await lateness([bed]), share >= 0.4 && share <= 0.6);
      await bed.close();
      return { passed, row: [name, linux.toFixed(1), ours.toFixed(1), `${(share * 100).toFixed(0)}%`, ...cells] };
    };
  });
  printTable(
    `Sharing one link, in Mbit/s from ${warmUp} s to ${seconds} s. Target: 40 to 60%.`,
    ['Path', 'Linux', 'ebbtcp', 'Our share', 'Late, ms', 'Target'],
    results.map(({ row }) => row),
  );
  return results.every(({ passed }) => passed);
}
