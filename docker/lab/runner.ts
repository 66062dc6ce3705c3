import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { TcpOptions } from 'ebbtcp';
import type { Kernel } from './kernels.ts';
import type { Result, Row } from './row.ts';
import type { Topology } from './topology.ts';
import { Trial } from './trial.ts';

interface RunOptions {
  readonly output: string;
  /** Keep the evidence of rows that pass, too. */
  readonly keep: boolean;
  readonly overrides: TcpOptions;
  readonly signal: AbortSignal;
}

/** Below the ports that Linux and ebbtcp pick for themselves. */
const FIRST_PORT = 5000;

/** Runs the rows one after another. Throws if the lab itself fails, as when a kernel does not boot. */
export async function* runRows(
  topology: Topology,
  kernel: Kernel,
  rows: readonly Row[],
  options: RunOptions,
): AsyncGenerator<Result> {
  let port = FIRST_PORT;
  for (const row of rows) {
    const machines = await topology.prepare(kernel, row.setting);
    const release = await machines.peer.sh('uname -r');
    const trial = new Trial(machines, topology.addresses, row.setting, port++, options.overrides);
    const started = performance.now();
    await row.run(trial).catch((error: Error) => trial.failures.push(error.message));
    options.signal.throwIfAborted();
    const seconds = (performance.now() - started) / 1000;

    const directory = join(options.output, kernel.name, row.name.replaceAll(' ', '_'));
    await rm(directory, { recursive: true, force: true });
    const failed = trial.failures.length > 0;
    if (failed || options.keep) await trial.keep(directory);
    // What the row left open would count against the next one.
    if (failed) await machines.peer.remove();
    const { checks, failures } = trial;
    yield {
      row: row.name,
      kernel: release,
      seconds,
      checks,
      failures,
      evidence: failed || options.keep ? directory : undefined,
    };
  }
}
