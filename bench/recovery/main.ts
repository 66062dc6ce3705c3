import { Command, InvalidArgumentError, Option } from 'commander';
import { isIsolated, runIsolated, whyNoNamespaces } from '#dist/testbed/index';
import { modelledLinks, recordedLinks } from '../background/links.ts';
import { keepProcessorsAwake } from '../support/awake.ts';
import { hardwareLine } from '../support/hardware.ts';
import { compareGoodput } from './bulk.ts';
import { bbrCases, type Case, CUBIC_CASES, FAIRNESS_CASES, responseCases, SHARING_CASES } from './cases.ts';
import { compareResponses } from './responses.ts';
import { compareFairness, compareShares } from './sharing.ts';

const TABLES = ['goodput', 'bbr', 'sharing', 'fairness', 'responses'] as const;
type Table = (typeof TABLES)[number];

interface Flags {
  only?: Table[];
  recordings?: string;
  filter: string;
  seconds: number;
  sharingSeconds: number;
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
  .description('Puts our sender beside Linux CUBIC and BBR, each to a kernel receiver over the same emulated path.')
  .addOption(new Option('--only <tables...>', 'which tables').choices(TABLES))
  .option('--recordings <folder>', 'recorded links for BBR, in place of the models')
  .option('--filter <text>', 'only the rows whose name has this in it', '')
  .option('--seconds <n>', 'of a goodput run', count, 20)
  .option('--sharing-seconds <n>', 'of a sharing or fairness row', count, 120)
  .option('--runs <n>', 'for each goodput row, each with the next seed', count, 3)
  .option('--responses <n>', 'for each sender of a response row', count, 400)
  .option('--seed <n>', 'of the losses', count, 1)
  .option('--budget <Mbit/s>', 'what rows that run side by side may carry together; 1 runs each alone', count, 170)
  .parse();

async function measure(flags: Flags): Promise<number> {
  const settings = { ...flags, budget: flags.budget * 1e6 };
  const chosen = <C extends Case>(table: Table, cases: readonly C[]) =>
    cases.filter(({ name }) => (flags.only ?? TABLES).includes(table) && name.includes(flags.filter));
  const bulk = chosen('goodput', CUBIC_CASES);
  const bbr = chosen('bbr', bbrCases(flags.recordings ? recordedLinks(flags.recordings) : modelledLinks()));
  const fairness = chosen('fairness', FAIRNESS_CASES);
  const sharing = chosen('sharing', SHARING_CASES);
  const responses = chosen('responses', responseCases(flags.responses, flags.seed));
  if ([bulk, bbr, sharing, fairness, responses].flat().length === 0)
    program.error(`No row's name has "${flags.filter}" in it.`);
  console.log(hardwareLine());
  keepProcessorsAwake();
  const longer = { ...settings, seconds: flags.sharingSeconds };
  const met = [
    bulk.length === 0 || (await compareGoodput('cubic', bulk, flags.runs, settings)),
    bbr.length === 0 || (await compareGoodput('bbr', bbr, flags.runs, settings)),
    sharing.length === 0 || (await compareShares(sharing, longer)),
    fairness.length === 0 || (await compareFairness(fairness, longer)),
    responses.length === 0 || (await compareResponses(responses, flags.responses, settings)),
  ];
  return met.includes(false) ? 1 : 0;
}

const obstacle = whyNoNamespaces();
if (obstacle !== undefined) program.error(`This benchmark needs a private network, but ${obstacle}.`);
process.exitCode = isIsolated() ? await measure(program.opts<Flags>()) : await runIsolated();
