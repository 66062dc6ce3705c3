import { Commentary, introduction, summary } from '../../apps/demo/narration.ts';
import { RealTimeDemo } from '../../apps/demo/real-time.ts';
import type { DemoOptions } from '../../apps/demo/script.ts';
import { playInVirtualTime } from '../../apps/demo/virtual-time.ts';
import { isIsolated, runIsolated, whyNoNamespaces } from '../../testbed/index.ts';
import { Failure } from '../shared/failure.ts';
import { withRecording } from '../shared/recording.ts';
import { exitCodeFor, stopSignal } from '../shared/signals.ts';
import type { DemoFlags } from './flags.ts';

export async function run(flags: DemoFlags): Promise<void> {
  if (flags.virtual) return show(flags, '--virtual was given');
  if (isIsolated()) return show(flags, undefined);
  const obstacle = whyNoNamespaces();
  if (obstacle !== undefined) return show(flags, obstacle);
  process.exitCode = await runIsolated();
}

async function show(flags: DemoFlags, whyVirtual: string | undefined): Promise<void> {
  const signal = stopSignal();
  try {
    const outcome = await withRecording(flags, ({ pcap, trace }) => play({ pcap, trace, signal }, whyVirtual));
    console.log(`\n${summary(outcome)}`);
    if (flags.report !== undefined) console.log(`\nThe charts are in ${flags.report}.`);
    if (outcome.background.intact && outcome.ordinary.intact) return;
    throw new Failure('checksum', 'The file did not arrive whole; run the demo again with --pcap, and report it.');
  } catch (error) {
    if (!signal.aborted) throw error;
    process.exitCode = exitCodeFor(signal.reason);
  }
}

async function play(setup: Omit<DemoOptions, 'onSample'>, whyVirtual: string | undefined) {
  const stage = whyVirtual ?? (await RealTimeDemo.create().catch(describe));
  const commentary = new Commentary(console.log);
  const options: DemoOptions = { ...setup, onSample: (sample) => commentary.add(sample) };
  console.log(introduction(typeof stage === 'string' ? stage : undefined));
  return typeof stage === 'string' ? playInVirtualTime(options) : stage.play(options);
}

function describe(error: Error): string {
  return `the private network could not be made (${error.message.replace(/\.$/, '')})`;
}
