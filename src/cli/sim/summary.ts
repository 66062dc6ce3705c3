import { type LaneStats, meanQueuingDelay } from '../../sim/path/stats.ts';
import type { FlowResult, FlowSample, SimulationResult } from '../../sim/result.ts';
import { formatBytes, formatDuration, formatPercent, formatRate, formatTable } from '../../units/index.ts';

const CHART_WIDTH = 60;
const BARS = [...' ▁▂▃▄▅▆▇█'];
const CAUSES: Record<keyof LaneStats['dropped'], string> = {
  overflow: 'by a full queue',
  aqm: 'by queue management',
  policer: 'by the policer',
  loss: 'at random',
  scripted: 'by script',
  tooBig: 'as too big',
  outage: 'in an outage',
};

/** A run's result, for a person to read. */
export function summarize(result: SimulationResult): string {
  const heading = [
    'Flow',
    'Outcome',
    'Time',
    'Bytes',
    'Goodput',
    'Queue',
    'Resent',
    'Recoveries',
    'Probes',
    'Timeouts',
  ];
  const lanes = (['down', 'up'] as const).map((direction) => describeLane(direction, result.path[direction]));
  return [formatTable([heading, ...result.flows.map(flowRow)]), chart(result), lanes.join('\n')]
    .filter((part) => part !== '')
    .join('\n\n');
}

function flowRow({ name, outcome, start, end, bytes, goodput, queuingDelay, sender }: FlowResult): (string | number)[] {
  return [
    name,
    outcome,
    formatDuration(end - start),
    formatBytes(bytes),
    formatRate(goodput),
    formatDuration(queuingDelay),
    sender?.bytesSent ? formatPercent(sender.bytesRetransmitted / sender.bytesSent) : '-',
    sender?.fastRecoveries ?? '-',
    sender?.tailLossProbes ?? '-',
    sender?.timeouts ?? '-',
  ];
}

function describeLane(direction: string, stats: LaneStats): string {
  const { marked, reordered, duplicated, corrupted } = stats;
  const drops = Object.entries(CAUSES).map(([cause, how]) => [
    `lost ${how}`,
    stats.dropped[cause as keyof typeof CAUSES],
  ]);
  const faults = [...drops, ...Object.entries({ marked, reordered, duplicated, corrupted })]
    .filter(([, count]) => count !== 0)
    .map(([what, count]) => `, ${count} ${what}`);
  const queue = `${formatDuration(meanQueuingDelay(stats))} on average, ${formatDuration(stats.maxQueuingDelay)} at most`;
  return `${`Path ${direction}:`.padEnd(11)}${stats.packets} packets${faults.join('')}; queued ${queue}`;
}

/** Each flow's rate over time, all to one scale, and the queue of the first. */
function chart({ flows, duration }: SimulationResult): string {
  const first = flows[0]?.samples ?? [];
  if (first.length < 10) return '';
  const rates = flows.map(({ samples }) => columns(samples, 'rate'));
  const queue = columns(first, 'queuingDelay');
  const fastest = Math.max(...rates.map((row) => Math.max(...row)));
  const longest = Math.max(...queue);
  const width = Math.max('queue'.length, ...flows.map(({ name }) => name.length));
  const line = (name: string, values: number[], top: number, scale: string) => {
    const bars = values.map((value) => BARS[top > 0 ? Math.ceil((value / top) * (BARS.length - 1)) : 0]);
    return `${name.padEnd(width)} |${bars.join('')}| 0 to ${scale}`;
  };
  return [
    ...flows.map(({ name }, index) => line(name, rates[index] ?? [], fastest, formatRate(fastest))),
    line('queue', queue, longest, formatDuration(longest)),
    `${' '.repeat(width)} 0${formatDuration(duration).padStart(queue.length + 1)}`,
  ].join('\n');
}

function columns(samples: readonly FlowSample[], field: 'rate' | 'queuingDelay'): number[] {
  const count = Math.min(CHART_WIDTH, samples.length);
  const edge = (column: number) => Math.floor((column * samples.length) / count);
  return Array.from({ length: count }, (_, column) => {
    const part = samples.slice(edge(column), edge(column + 1));
    return part.reduce((sum, sample) => sum + sample[field], 0) / part.length;
  });
}
