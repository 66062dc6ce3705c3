import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { linesOf } from '../support/lines.ts';
import { printTable, verdict } from '../support/table.ts';
import { type Case, caseName } from './cases.ts';
import type { Figures } from './figures.ts';
import { timeline } from './timeline.ts';

/** A case in which a hundredth of the packets were later than this, in ms, measured the machine: it runs once more. */
const MAX_LATENESS = 3;
/** Keeps the cases of a batch from starting their flows at the same moment. */
const STAGGER = 1000;
const RUNNER = fileURLToPath(new URL('run-case.ts', import.meta.url));

export interface Targets {
  readonly use: number;
  readonly share: number;
  /** Whether the targets for the queue and the way back hold too. */
  readonly all: boolean;
}

/** Resolves once the case's process has loaded, with the function that runs it. */
async function prepare(subject: Case, traces: string | undefined): Promise<() => Promise<Figures>> {
  const trace = traces === undefined ? [] : [`${traces}/${caseName(subject).replace(/\W+/g, '-')}.jsonl`];
  const child = spawn(process.execPath, [...process.execArgv, RUNNER, JSON.stringify(subject), ...trace]);
  const nextLine = linesOf(child);
  await nextLine();
  return async () => {
    child.stdin.end('\n');
    const line = await nextLine();
    console.error(`${caseName(subject)}: ${line}`);
    return JSON.parse(line);
  };
}

/** In batches, because a process that is loading would disturb the cases that run. */
export async function runCases(cases: readonly Case[], jobs: number, traces?: string): Promise<Map<Case, Figures>> {
  const results = new Map<Case, Figures>();
  const waiting = [...cases];
  while (waiting.length > 0) {
    const batch = waiting.splice(0, jobs);
    const runs = await Promise.all(batch.map(async (subject) => ({ subject, run: await prepare(subject, traces) })));
    const finished = runs.map(async ({ subject, run }, index) => {
      const figures = await sleep(index * STAGGER).then(run);
      if (figures.lateness > MAX_LATENESS && !results.has(subject)) waiting.push(subject);
      results.set(subject, figures);
    });
    await Promise.all(finished);
  }
  return results;
}

function meets(subject: Case, { use, queue, share, comeback }: Figures, targets: Targets): boolean {
  const rest = (queue ?? 0) <= 0.6 * subject.path.rtt && (comeback ?? Infinity) <= timeline(subject).allowance;
  return (use ?? 1) >= targets.use && share <= targets.share && (rest || !targets.all);
}

/** Prints those of the cases that were run. Returns whether all met their targets. */
export function report(title: string, cases: readonly Case[], results: Map<Case, Figures>, targets: Targets): boolean {
  const measured = cases.flatMap((subject) => {
    const figures = results.get(subject);
    return figures ? [{ subject, figures, met: meets(subject, figures, targets) }] : [];
  });
  const rows = measured.map(({ subject, figures: { use, queue, share, comeback, lateness }, met }) => [
    caseName(subject),
    use === null ? '' : `${(100 * use).toFixed(0)}%`,
    queue === null ? '' : `${queue.toFixed(1)} ms`,
    `${(100 * share).toFixed(1)}%`,
    comeback === null ? `over ${(2 * timeline(subject).allowance) / 1000} s` : `${(comeback / 1000).toFixed(1)} s`,
    `${lateness.toFixed(1)} ms`,
    verdict(met),
  ]);
  const heading = ['Case', 'Use alone', 'Queue alone', 'Share', 'Back after', 'Emulator late (p99)', 'Targets'];
  if (rows.length > 0) printTable(title, heading, rows);
  return measured.every(({ met }) => met);
}
