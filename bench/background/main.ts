import { mkdirSync } from 'node:fs';
import { Command, Option } from 'commander';
import { isIsolated, runIsolated, whyNoNamespaces } from '#dist/testbed/index';
import { keepProcessorsAwake } from '../support/awake.ts';
import { hardwareLine } from '../support/hardware.ts';
import { caseName, MAIN_CASES, OTHER_CASES } from './cases.ts';
import { compareCost } from './cost.ts';
import { report, runCases } from './kernel.ts';
import { compareFourFlows, compareSkews } from './virtual.ts';

const TABLES = ['range', 'hard', 'cost', 'virtual'] as const;

interface Flags {
  only?: (typeof TABLES)[number];
  filter: string;
  jobs: string;
  traces?: string;
}

const program = new Command('npm run bench:background --')
  .description('Measures how a background download from the kernel fills a link, gives way and comes back.')
  .addOption(new Option('--only <table>', 'one of the four').choices(TABLES))
  .option('--filter <pattern>', 'only the cases of "range" and "hard" whose name matches', '')
  .option('--jobs <n>', 'cases to run side by side; each takes about a third of a processor', '4')
  .option('--traces <folder>', 'write a trace of each case there, for "ebbtcp report"')
  .parse();

async function measure({ only, filter, jobs, traces }: Flags): Promise<number> {
  const wanted = (table: Flags['only']) => (only ?? table) === table;
  if (!/^[1-9]\d*$/.test(jobs)) program.error('--jobs takes a whole number of at least 1.');
  const cases = [...(wanted('range') ? MAIN_CASES : []), ...(wanted('hard') ? OTHER_CASES : [])].filter((subject) =>
    new RegExp(filter).test(caseName(subject)),
  );
  if (filter !== '' && cases.length === 0) program.error(`No case's name matches "${filter}".`);
  if (traces !== undefined) mkdirSync(traces, { recursive: true });
  console.log(hardwareLine());
  if (only !== 'virtual') keepProcessorsAwake();
  const results = await runCases(cases, Number(jobs), traces);
  const met = [report('A buffer of twice the RTT', MAIN_CASES, results, { use: 0.9, share: 0.05, all: true })];
  // These are aims, and do not decide the exit code.
  report('Harder paths and other settings', OTHER_CASES, results, { use: 0.85, share: 0.15, all: false });
  if (filter === '' && wanted('cost')) met.push(await compareCost());
  if (filter === '' && wanted('virtual')) met.push(compareFourFlows(), compareSkews());
  return met.includes(false) ? 1 : 0;
}

const flags = program.opts<Flags>();
if (flags.only === 'virtual' || isIsolated()) {
  process.exitCode = await measure(flags);
} else {
  const obstacle = whyNoNamespaces();
  if (obstacle !== undefined) program.error(`The benchmark needs a private network, but ${obstacle}.`);
  process.exitCode = await runIsolated();
}
