import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { Command, InvalidArgumentError, Option } from 'commander';
import { isIsolated, runIsolated, whyNoNamespaces } from '#dist/testbed/index';
import { keepProcessorsAwake } from '../support/awake.ts';
import { hardwareLine } from '../support/hardware.ts';
import { type Job, type Result, runJobs } from './batches.ts';
import { allCases, caseName, type Way } from './cases.ts';
import { compareCost } from './cost.ts';
import { modelledLinks, recordedLinks } from './links.ts';
import { printTables, TABLES } from './tables.ts';
import { printVirtualTables } from './virtual.ts';

interface Flags {
  only?: string[];
  filter: string;
  ways: Way[];
  recordings?: string;
  runs: number;
  budget: number;
  save?: string;
}

function count(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('It takes a whole number.');
  return Number(text);
}

const WAYS = ['stack', 'kernel', 'ordinary'];
const program = new Command('npm run bench:background --')
  .description('Measures how a background download from the kernel fills a link, gives way and comes back.')
  .addOption(new Option('--only <table...>', 'only these').choices([...Object.keys(TABLES), 'cost', 'virtual']))
  .addOption(new Option('--ways <way...>', 'only these receivers').choices(WAYS).default(WAYS))
  .option('--filter <pattern>', 'only the cases whose name matches', '')
  .option('--recordings <folder>', 'replay its lte*.down, wifi*.down and starlink*.down in place of the models')
  .option('--runs <n>', 'of each case; the tables give the median', count, 3)
  .option('--budget <mbits>', 'the work to run side by side; a run counts 50 to 90 more than its rate', count, 800)
  .option('--save <file>', 'keep each run there, and do not repeat those that it holds')
  .parse();

function saved(file: string | undefined): Result[] {
  const lines = file !== undefined && existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
  return lines.filter(Boolean).map((line) => JSON.parse(line));
}

function isOf({ subject, way, run }: Job, result: Result): boolean {
  return (
    result.table === subject.table && result.name === caseName(subject) && result.way === way && result.run === run
  );
}

async function measure({ only, filter, ways, recordings, runs, budget, save }: Flags): Promise<void> {
  const wanted = (table: string) => only?.includes(table) ?? true;
  const links = recordings === undefined ? modelledLinks() : recordedLinks(recordings);
  const cases = allCases(links).filter((each) => wanted(each.table) && new RegExp(filter).test(caseName(each)));
  if (filter !== '' && cases.length === 0) program.error(`No case's name matches "${filter}".`);
  const results = saved(save);
  const jobs = cases
    .flatMap((subject) => ways.map((way) => ({ subject, way })))
    .filter(({ subject, way }) => way !== 'ordinary' || TABLES[subject.table]?.control)
    .flatMap((job) => Array.from({ length: runs }, (_, index): Job => ({ ...job, run: index + 1 })))
    .filter((job) => !results.some((result) => isOf(job, result)));

  console.log(hardwareLine());
  if (jobs.length > 0) keepProcessorsAwake();
  for await (const result of runJobs(jobs, budget)) {
    results.push(result);
    console.error(`${result.name}: ${result.way}, run ${result.run}`);
    if (save !== undefined) appendFileSync(save, `${JSON.stringify(result)}\n`);
  }
  printTables(cases, results);
  if (filter === '' && wanted('cost')) await compareCost();
  if (filter === '' && wanted('virtual')) printVirtualTables(links);
}

const flags = program.opts<Flags>();
if (flags.only?.join() === 'virtual' || isIsolated()) {
  await measure(flags);
} else {
  const obstacle = whyNoNamespaces();
  if (obstacle !== undefined) program.error(`The benchmark needs a private network, but ${obstacle}.`);
  process.exitCode = await runIsolated();
}
