import { Argument, Command, InvalidArgumentError } from 'commander';
import { whyNoNamespaces } from '#dist/testbed/namespace';
import { hardwareLine } from '../support/hardware.ts';
import { printTable, verdict } from '../support/table.ts';
import { downloadCost } from './downloads.ts';
import { firstSeconds } from './first-seconds.ts';
import { idleConnections } from './idle.ts';
import { RACES } from './races.ts';
import { ackCost } from './recovery.ts';
import type { Effort, Findings, Row } from './row.ts';
import { longFatPath, simulatorSpeed } from './simulator.ts';
import { startUp } from './start-up.ts';
import { MissingTool } from './tools.ts';

const NETWORK_ROWS: Record<string, Row> = {
  ...RACES,
  'first-seconds': firstSeconds,
  idle: idleConnections,
  download: downloadCost,
};
const ROWS: Record<string, Row> = {
  ...NETWORK_ROWS,
  simulator: simulatorSpeed,
  'long-path': longFatPath,
  recovery: ackCost,
  help: startUp,
};

function matching(pattern: RegExp, expected: string): (text: string) => number {
  return (text) => {
    if (pattern.test(text) && Number(text) > 0) return Number(text);
    throw new InvalidArgumentError(`Give ${expected} above 0.`);
  };
}

const program = new Command('npm run bench --')
  .description('Measures ebbtcp beside node:net and gVisor, in private networks. Exits with 1 if a target is missed.')
  .addArgument(new Argument('[rows...]', 'what to measure; by default everything').choices(Object.keys(ROWS)))
  .option('--runs <n>', 'for each server in each row', matching(/^\d+$/, 'a whole number'), 9)
  .option('--seconds <n>', 'of each run', matching(/^[\d.]+$/, 'a number'), 1)
  .parse();

async function measure(name: string, effort: Effort): Promise<Findings | undefined> {
  try {
    const obstacle = name in NETWORK_ROWS ? whyNoNamespaces() : undefined;
    if (obstacle !== undefined) throw new MissingTool(obstacle);
    const findings = await ROWS[name]?.(effort);
    for (const { work, result } of findings?.outcomes ?? []) console.error(`${work}: ${result}`);
    return findings;
  } catch (error) {
    if (!(error instanceof MissingTool)) throw error;
    console.warn(`Skipping ${name}: ${error.message}`);
    return undefined;
  }
}

const effort = program.opts<Effort>();
const results: (Findings | undefined)[] = [];
for (const name of program.args.length > 0 ? program.args : Object.keys(ROWS))
  results.push(await measure(name, effort));

const details = results.flatMap((findings) => findings?.details ?? []);
const outcomes = results.flatMap((findings) => findings?.outcomes ?? []);
if (details.length > 0) {
  const title = `Medians of ${effort.runs} runs of ${effort.seconds} s, with the least and the most`;
  printTable(title, ['Work', 'Server', 'Rate', 'Server CPU', 'Client CPU', 'p99', 'Stolen'], details);
}
if (outcomes.length > 0)
  printTable(
    hardwareLine(),
    ['Work', 'Result', 'Target', ''],
    outcomes.map(({ work, result, target, met }) => [
      work,
      result,
      target,
      met === undefined ? 'skipped' : verdict(met),
    ]),
  );
if (outcomes.length + details.length === 0 || outcomes.some(({ met }) => met === false)) process.exitCode = 1;
