import { spawn } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Case, caseName, type Way } from './cases.ts';
import { capacity } from './links.ts';
import { type Figures, Run } from './scripts.ts';
import { Site } from './site.ts';

export interface Job {
  readonly subject: Case;
  readonly way: Way;
  /** Counts from 1, and seeds the path. */
  readonly run: number;
}

export interface Result extends Figures {
  readonly table: string;
  readonly name: string;
  readonly way: Way;
  readonly run: number;
}

/** Keeps the runs of a batch from starting their programs at the same moment. */
const STAGGER = 1200;
/** What a run costs besides its packets, in Mbit/s that would cost as much. */
const OVERHEAD = { ordinary: 50, stack: 90, kernel: 90 };

function weight({ subject, way }: Job): number {
  return capacity(subject.link, 0, 60_000) / 7.5e6 + OVERHEAD[way];
}

/** Runs as many side by side as cost what `budget` Mbit/s would. Nothing is set up while others are being measured. */
export async function* runJobs(jobs: readonly Job[], budget: number): AsyncGenerator<Result> {
  const waiting = jobs.toSorted((a, b) => weight(b) - weight(a));
  for (let [first] = waiting; first; [first] = waiting) {
    const busy = first.subject.hardship === 'busy';
    const batch: Job[] = [];
    let room = Math.max(budget, weight(first));
    for (const job of [...waiting]) {
      if (weight(job) > room || (job.subject.hardship === 'busy') !== busy) continue;
      room -= weight(job);
      batch.push(...waiting.splice(waiting.indexOf(job), 1));
    }
    yield* await runBatch(batch, busy);
  }
}

async function runBatch(batch: readonly Job[], busy: boolean): Promise<Result[]> {
  const sites = await Promise.all(batch.map(async (job) => ({ job, site: await Site.create(job.subject, job.run) })));
  const spin = () => spawn('timeout', ['120', 'sh', '-c', 'while :; do :; done']);
  const spinners = busy ? Array.from({ length: availableParallelism() }, spin) : [];
  try {
    const played = sites.map(async ({ job: { subject, way, run }, site }, index) => {
      await sleep((index + 1) * STAGGER);
      return { table: subject.table, name: caseName(subject), way, run, ...(await new Run(site, subject, way).play()) };
    });
    return await Promise.all(played);
  } finally {
    for (const spinner of spinners) spinner.kill();
    await Promise.all(sites.map(({ site }) => site.close()));
  }
}
