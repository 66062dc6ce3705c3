import { setTimeout } from 'node:timers/promises';
import { Testbed } from '#dist/testbed/index';
import { jainIndex } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';
import { send } from './bulk.ts';
import type { Case, SharingCase } from './cases.ts';
import { connect, inTurn, judge, lateness, runInBatches, type Sender, type Settings } from './rig.ts';

/** The part of a run that is not counted. */
const WARM_UP = 0.25;
/** Seconds between the starts of our BBR flows, so that each meets those that came before. */
const STAGGER = 2;

/** The senders cross one path, each `stagger` seconds after the last. Their goodputs are from one stretch of time. */
async function share({ path }: Case, senders: readonly Sender[], { seed, seconds }: Settings, stagger = 0) {
  const bed = await Testbed.create({ path, seed });
  const connections = await inTurn(senders, (sender) => connect(bed, sender));
  return async () => {
    const flows = await Promise.all(
      connections.map(async (connection, index) => {
        const start = Math.min(index * stagger, WARM_UP * seconds);
        await setTimeout(start * 1000);
        return send(bed, connection, seconds - start, WARM_UP * seconds - start);
      }),
    );
    const late = await lateness([bed]);
    await bed.close();
    return { goodputs: flows.map(({ goodput }) => goodput), late };
  };
}

const span = ({ seconds }: Settings) => `in Mbit/s from ${WARM_UP * seconds} s to ${seconds} s`;

export async function compareShares(cases: readonly SharingCase[], settings: Settings): Promise<boolean> {
  const results = await runInBatches(cases, settings, async (each) => {
    const measure = await share(each, ['cubic', each.ours], settings);
    return async () => {
      const { goodputs, late } = await measure();
      const [linux = 0, ours = 0] = goodputs;
      const part = ours / (linux + ours);
      const { passed, cells } = judge(late, part >= each.target[0] && part <= each.target[1]);
      return { passed, row: [each.name, linux.toFixed(1), ours.toFixed(1), `${(part * 100).toFixed(0)}%`, ...cells] };
    };
  });
  printTable(
    `Sharing one link with Linux CUBIC, ${span(settings)}. Target: 40 to 60%, or 25 to 75% for BBR.`,
    ['Path', 'Linux', 'ebbtcp', 'Our share', 'Late, ms', 'Target'],
    results.map(({ row }) => row),
  );
  return results.every(({ passed }) => passed);
}

export async function compareFairness(cases: readonly Case[], settings: Settings): Promise<boolean> {
  const results = await runInBatches(cases, settings, async (each) => {
    const measure = await share(each, new Array(3).fill({ congestionControl: 'bbr' }), settings, STAGGER);
    return async () => {
      const { goodputs, late } = await measure();
      const index = jainIndex(goodputs);
      const { passed, cells } = judge(late, index >= 0.9);
      return { passed, row: [each.name, ...goodputs.map((rate) => rate.toFixed(1)), index.toFixed(2), ...cells] };
    };
  });
  printTable(
    `Our flows among themselves, ${span(settings)}. Target: an index of 0.9.`,
    ['Path', 'First', 'Second', 'Third', "Jain's index", 'Late, ms', 'Target'],
    results.map(({ row }) => row),
  );
  return results.every(({ passed }) => passed);
}
