import { Command, InvalidArgumentError, Option } from 'commander';
import { isIsolated, runIsolated, whyNoNamespaces } from '#dist/testbed/index';
import { keepProcessorsAwake } from '../support/awake.ts';
import { hardwareLine } from '../support/hardware.ts';
import { compareGoodput, compareShares } from './bulk.ts';
import { BULK_CASES, type Case, responseCases, SHARING_CASES } from './cases.ts';
import { compareResponses } from './responses.ts';

interface Flags {
  only?: 'goodput' | 'sharing' | 'responses';
  filter: string;
  seconds: number;
  runs: number;
  responses: number;
  seed: number;
  budget: number;
}

function count(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number of at least 1.');
}

const program = new Command('npm run bench:recovery --')
  .description('Puts our sender beside Linux CUBIC, each to a kernel receiver over the same emulated path.')
  .addOption(new Option('--only <table>', 'one of the three').choices(['goodput', 'sharing', 'responses']))
  .option('--filter <text>', 'only the rows whose name has this in it', '')
  .option('--seconds <n>', 'of a goodput run; a sharing row takes six times as long', count, 20)
  .option('--runs <n>', 'for each goodput row, each with the next seed', count, 3)
  .option('--responses <n>', 'for each sender of a response row', count, 400)
  .option('--seed <n>', 'of the losses', count, 1)
  .option('--budget <Mbit/s>', 'what rows that run side by side may carry together; 1 runs each alone', count, 300)
  .parse();

async function measure(flags: Flags): Promise<number> {
  const settings = { ...flags, budget: flags.budget * 1e6 };
  const chosen = <C extends Case>(table: Flags['only'], cases: readonly C[]) =>
    cases.filter(({ name }) => (flags.only ?? table) === table && name.includes(flags.filter));
  const bulk = chosen('goodput', BULK_CASES);
  const sharing = chosen('sharing', SHARING_CASES);
  const responses = chosen('responses', responseCases(flags.responses, flags.seed));
  if (bulk.length + sharing.length + responses.length === 0)
    program.error(`No row's name has "${flags.filter}" in it.`);
  console.log(hardwareLine());
  keepProcessorsAwake();
  const met = [
    bulk.length === 0 || (await compareGoodput(bulk, flags.runs, settings)),
    sharing.length === 0 || (await compareShares(sharing, settings)),
    responses.length === 0 || (await compareResponses(responses, flags.responses, settings)),
  ];
  return met.includes(false) ? 1 : 0;
}

const obstacle = whyNoNamespaces();
if (obstacle !== undefined) program.error(`This benchmark needs a private network, but ${obstacle}.`);
process.exitCode = isIsolated() ? await measure(program.opts<Flags>()) : await runIsolated();
