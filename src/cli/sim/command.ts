import { setImmediate } from 'node:timers/promises';
import { record } from '../../sim/record.ts';
import type { SimulationResult } from '../../sim/result.ts';
import { FIGURES, formatFigure, runFigure } from '../../sim/rfc9937.ts';
import type { Scenario } from '../../sim/scenario.ts';
import { formatScenario } from '../../sim/scenario-file.ts';
import { scenarios } from '../../sim/scenarios.ts';
import { Simulation, type Watchers } from '../../sim/simulate.ts';
import { formatDuration, formatTable } from '../../units/index.ts';
import { Failure } from '../shared/failure.ts';
import { withRecording } from '../shared/recording.ts';
import { exitCodeFor, stopSignal } from '../shared/signals.ts';
import type { SimFlags } from './flags.ts';
import { chooseScenario, typedFlags } from './scenario.ts';
import { summarize } from './summary.ts';

const RESULT_VERSION = 1;
/** Events between looks at the wall clock, and milliseconds between turns of the event loop. */
const STEP = 1000;
const TURN = 100;

const FIGURE_NOTES = `Reno, with cwnd 20 and ssthresh 10. Windows are in segments, after each ACK and before sending.
N is new data and R a retransmission. At ACKs 19 and 20 of Figure 1, PRR follows the RFC's pseudocode
(section 6.2), which sends one ACK later than the figure printed there.`;

export async function run(name: string, flags: SimFlags): Promise<void> {
  const print = (json: object, text: string) => console.log(flags.json ? JSON.stringify(json) : text);
  if (flags.list) {
    const rows = Object.entries(scenarios).map(([each, { description = '' }]) => [each, description]);
    rows.unshift(['rfc9937', 'Figures 1 and 2 of the RFC, for PRR and for RFC 6675']);
    return print(Object.fromEntries(rows), formatTable([['Scenario', 'What happens'], ...rows]));
  }
  if (name === 'rfc9937') {
    const figures = await runFigures(flags);
    const texts = figures.map(({ title, ...runs }) => `${title}\n\n${formatFigure(runs)}`);
    return print({ version: RESULT_VERSION, figures }, [...texts, FIGURE_NOTES].join('\n\n'));
  }
  const scenario = await chooseScenario(name, flags);
  if (flags.show) return console.log(formatScenario(scenario, flags.json ? 'json' : 'yaml'));
  const title = scenario.description || name;
  const result = await recorded(flags, title, (watchers) => runInterruptibly(scenario, watchers));
  const heading = `${title} (seed ${result.seed}, ${formatDuration(result.duration)} of virtual time)`;
  print({ version: RESULT_VERSION, ...result }, `${heading}\n\n${summarize(result)}`);
}

async function runFigures(flags: SimFlags) {
  const stray = flags.show ? '--show' : typedFlags(flags)[0];
  if (stray) throw new Failure('usage', `The RFC fixes every setting of rfc9937; leave out ${stray}.`);
  return recorded(flags, 'RFC 9937, Figures 1 and 2', async (watchers) =>
    FIGURES.map((figure) => ({
      title: figure.title,
      prr: runFigure(figure, 'prr', watchers),
      rfc6675: runFigure(figure, 'rfc6675', watchers),
    })),
  );
}

function recorded<T>(flags: SimFlags, title: string, work: (watchers: Watchers) => Promise<T>): Promise<T> {
  return withRecording(flags, ({ pcap, trace }) => record({ pcap, trace, title, captureAt: 'server' }, work));
}

/** Ctrl-C ends the run early, and what it has shown until then is kept. */
async function runInterruptibly(scenario: Scenario, watchers: Watchers): Promise<SimulationResult> {
  const simulation = new Simulation(scenario, watchers);
  const stopped = stopSignal();
  const status = (text: string) => process.stderr.isTTY && process.stderr.write(`\r\x1b[K${text}`);
  let lastTurn = performance.now();
  while (!stopped.aborted && simulation.advance(STEP)) {
    if (performance.now() - lastTurn < TURN) continue;
    status(`${formatDuration(simulation.now)} of ${formatDuration(simulation.duration)}`);
    await setImmediate();
    lastTurn = performance.now();
  }
  status('');
  if (stopped.aborted) process.exitCode = exitCodeFor(stopped.reason);
  return simulation.result();
}
