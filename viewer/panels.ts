import type { Flow, FlowSeriesName, Moment, PackedSeries, Run, Span } from '../src/trace/report/model.ts';
import { formatBytes, formatDuration, formatRate } from '../src/units/format.ts';
import type { Layer, Panel, Shading, Shape, Unit } from './layers.ts';
import { NO_POINTS, type Points, rateOf, shifted, sumOfSteps, unpack } from './points.ts';

const powersOf1000 = (...symbols: string[]): Unit['multiples'] => symbols.map((each, power) => [1000 ** power, each]);

const BYTES: Unit = { format: formatBytes, multiples: powersOf1000('B', 'kB', 'MB', 'GB') };
const SEQUENCE: Unit = { ...BYTES, format: (value) => value.toLocaleString('en') };
const SEGMENTS: Unit = { format: (value) => `${Number(value.toFixed(1))} seg`, multiples: [[1, 'seg']] };
const RATE: Unit = { format: formatRate, multiples: powersOf1000('bit/s', 'kbit/s', 'Mbit/s', 'Gbit/s') };
export const DELAY: Unit = {
  format: (value) => formatDuration(value / 1000),
  multiples: powersOf1000('µs', 'ms', 's'),
};

const PALETTE = ['blue', 'orange', 'green', 'purple', 'red', 'teal', 'brown', 'pink'];

/** The rate chart has the largest flows, and the chosen one. */
const MOST_RATES = 12;

const RETRANSMISSION_COLOURS = new Map([
  ['rto', 'ink'],
  ['tlp', 'orange'],
  ['reneging', 'brown'],
  ['mtu', 'teal'],
]);

const DROP_COLOURS = ['red', 'purple', 'brown', 'pink'];

const EPISODES = new Map([
  ['fast', { label: 'fast recovery', colour: 'orange' }],
  ['timeout', { label: 'timeout recovery', colour: 'red' }],
  ['ecn', { label: 'ECN reduction', colour: 'purple' }],
  ['probe', { label: 'loss repaired by probe', colour: 'brown' }],
]);

export function episodeStyle(kind: string): { label: string; colour: string } {
  return EPISODES.get(kind) ?? { label: kind, colour: 'muted' };
}

export function flowColour(index: number): string {
  return PALETTE[index % PALETTE.length] ?? 'ink';
}

export function ratePanel(run: Run, chosen: Flow | undefined): Panel {
  const largest = run.flows.toSorted((a, b) => b.bytes - a.bytes).slice(0, MOST_RATES);
  // Over less than a round trip, a rate shows only bursts.
  const rtt = chosen?.series.srtt?.value[0] ?? chosen?.series.baseRtt?.value[0] ?? 0;
  const window = ({ start, end }: Span) => Math.max((end - start) / 80, rtt);
  const traced = run.flows.flatMap((flow, index): Layer[] => {
    if (flow !== chosen && !largest.includes(flow)) return [];
    const total = unpack(flow.series.arrived ?? flow.series.delivered);
    const line = layer(`${index + 1}: ${flow.name}`, flowColour(index), 'line', NO_POINTS);
    return [{ ...line, pointsFor: (view) => rateOf(total, view, window(view)) }];
  });
  const others = run.rates.map(([name, series], index) =>
    layer(name, flowColour(run.flows.length + index), 'line', unpack(series)),
  );
  const estimate = chosen?.series.bbrBandwidth;
  if (estimate) others.push(layer("BBR's estimate", 'ink', 'dashes', unpack(estimate)));
  return {
    title: 'Rate',
    height: 170,
    unit: RATE,
    fromZero: true,
    layers: [...traced, ...others],
    shadings: [],
    labels: run.labels,
    until: run.end,
    caption: (view) => (traced.length > 0 ? `new data, averaged over ${DELAY.format(window(view))}` : ''),
  };
}

/** The sender's view if the trace has it; the receiver's marks are then off at first. */
export function sequencePanel(run: Run, flow: Flow, relative: boolean): Panel {
  const of = seriesOf(flow);
  const atSender = flow.series.sent !== undefined;
  const ack = of(atSender ? 'acked' : 'rcvNxt');
  const edge = sumOfSteps(ack, of(atSender ? 'peerWindow' : 'window'));
  const layers = [
    { ...layer('window edge', 'muted', 'steps', edge), overflows: true },
    layer('SACK', 'lilac', 'bars', of('sacked')),
    layer('sent', 'blue', 'bars', of('sent')),
    { ...layer('received', atSender ? 'teal' : 'blue', 'bars', of('received')), hidden: atSender },
    layer(atSender ? 'ACK' : 'RCV.NXT', 'green', 'steps', ack),
    layer('D-SACK', 'purple', 'crosses', of('dsacked')),
    { ...layer('fills a hole', atSender ? 'pink' : 'red', 'crosses', of('outOfOrder')), hidden: atSender },
    { ...layer('duplicate', 'brown', 'crosses', of('duplicate')), hidden: atSender },
    layer('CE mark', 'pink', 'crosses', of('marked')),
    ...flow.retransmissions.map(({ reason, series }) =>
      layer(`retransmitted: ${reason}`, RETRANSMISSION_COLOURS.get(reason) ?? 'red', 'crosses', unpack(series)),
    ),
  ];
  if (relative) for (const each of layers) each.points = shifted(each.points, ack, -1);
  return { ...flowPanel(run, flow, layers), title: 'Time and sequence', height: 290, unit: SEQUENCE, fromZero: false };
}

export function windowPanel(run: Run, flow: Flow, inSegments: boolean): Panel {
  const of = seriesOf(flow);
  const atSender = flow.series.sent !== undefined;
  const sender = [
    layer('inflight', 'sky', 'steps', of('inflight')),
    layer('cwnd', 'blue', 'steps', of('cwnd')),
    layer('ssthresh', 'red', 'dashes', of('ssthresh')),
    { ...layer('RecoverFS', 'brown', 'dashes', of('recoverFs')), hidden: true },
    { ...layer('prr_delivered', 'teal', 'steps', of('prrDelivered')), hidden: true },
    { ...layer('prr_out', 'pink', 'steps', of('prrOut')), hidden: true },
  ];
  const layers = [
    { ...layer('receive window', 'muted', 'steps', of(atSender ? 'peerWindow' : 'window')), overflows: true },
    // Under rLEDBAT the sender's cwnd goes unused, and can be many times RLWND.
    ...(atSender ? sender : []).map((each) => ({
      ...each,
      overflows: 'rlwnd' in flow.series && each.label !== 'inflight',
    })),
    layer('RLWND', 'green', 'steps', of('rlwnd')),
    ...queues(run.queueBytes).map((queue) => ({ ...queue, hidden: true })),
  ];
  const scaled = inSegments && flow.mss > 0;
  if (scaled)
    for (const each of layers)
      each.points = { ...each.points, value: each.points.value.map((bytes) => bytes / flow.mss) };
  return { ...flowPanel(run, flow, layers), title: 'Windows', height: 220, unit: scaled ? SEGMENTS : BYTES };
}

export function delayPanel(run: Run, flow: Flow): Panel {
  const of = seriesOf(flow);
  const background = flow.series.target !== undefined;
  const layers = [
    ...queues(run.queueDelays),
    { ...layer('RTT sample', 'sky', 'dots', of('rtt')), hidden: background },
    { ...layer('SRTT', 'blue', 'steps', of('srtt')), hidden: background },
    { ...layer('base RTT', 'teal', 'dashes', of('baseRtt')), hidden: true },
    layer("BBR's min_rtt", 'ink', 'dashes', of('bbrMinRtt')),
    layer('queuing delay', 'green', 'steps', of('queuingDelay')),
    layer('target', 'red', 'dashes', of('target')),
    ...run.drops.map(({ reason, series }, index) =>
      layer(`drop: ${reason}`, DROP_COLOURS[index] ?? 'muted', 'ticks', unpack(series)),
    ),
  ];
  return { ...flowPanel(run, flow, layers), title: 'Delay', height: 190, unit: DELAY };
}

function flowPanel(run: Run, flow: Flow, layers: Layer[]): Omit<Panel, 'title' | 'height' | 'unit'> {
  const shadings = shadingsOf(flow);
  return {
    fromZero: true,
    layers: layers.filter(({ points }) => points.time.length > 0),
    shadings,
    labels: run.labels,
    until: Math.max(flow.end, flow.episodes.at(-1)?.end ?? -Infinity),
    caption(_, cursor) {
      if (cursor === undefined) return '';
      const within = shadings.filter(({ spans }) => spans.some(({ start, end }) => start <= cursor && cursor <= end));
      const phases = [flow.bbrStates, flow.phases].map((all) => all.findLast(({ time }) => time <= cursor)?.text);
      return [...new Set([...phases, ...within.map(({ label }) => label)])].filter(Boolean).join(' · ');
    },
  };
}

function shadingsOf({ episodes, phases, yielding, bbrStates, end }: Flow): Shading[] {
  const kinds = new Set(episodes.map(({ kind }) => kind));
  const spansOf = (all: Moment[], name: string) =>
    all.flatMap(({ time, text }, index) =>
      text.startsWith(name) ? [{ start: time, end: all[index + 1]?.time ?? end }] : [],
    );
  return [
    ...[...kinds].map((kind) => ({ ...episodeStyle(kind), spans: episodes.filter((each) => each.kind === kind) })),
    { label: 'yielding', colour: 'sky', spans: yielding },
    { label: 'slowdown', colour: 'muted', spans: spansOf(phases, 'slowdown') },
    { label: 'ProbeBW_UP', colour: 'green', spans: spansOf(bbrStates, 'ProbeBW_UP') },
    { label: 'ProbeRTT', colour: 'teal', spans: spansOf(bbrStates, 'ProbeRTT') },
  ].filter(({ spans }) => spans.length > 0);
}

function queues(named: [string, PackedSeries][]): Layer[] {
  return named.map(([name, series], index) =>
    layer(`queue: ${name}`, index ? 'brown' : 'sand', 'steps', unpack(series)),
  );
}

function seriesOf(flow: Flow): (name: FlowSeriesName) => Points {
  return (name) => unpack(flow.series[name]);
}

function layer(label: string, colour: string, shape: Shape, points: Points): Layer {
  return { label, colour, shape, points };
}
