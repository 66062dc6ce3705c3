import type { TcpOptions } from 'ebbtcp';
import type { PathOptions } from '#dist/sim/path/options';
import { meanRate } from '#dist/sim/path/recording';
import { Random } from '#dist/sim/random';
import type { Link } from '../background/links.ts';

/** The data in a full segment of either stack, at an MTU of 1500 with timestamps. */
export const MSS = 1448;

export interface Case {
  readonly name: string;
  readonly path: PathOptions<number>;
  /** Roughly the bits a second that the case puts through the machine, which decides what may run beside it. */
  readonly load: number;
}

export interface BulkCase extends Case {
  /** The least share of Linux's goodput, the most times its resent share, and the longest mean queue in ms. */
  readonly target: { readonly goodput?: number; readonly resent?: number; readonly queue?: number };
}

export interface SharingCase extends Case {
  /** Our sender, beside Linux CUBIC. */
  readonly ours: TcpOptions;
  readonly target: readonly [least: number, most: number];
}

export interface ResponseCase extends Case {
  readonly segments: number;
}

/** Unless a case says otherwise, the queue holds one round trip. */
function link(megabits: number, rtt: number) {
  return { label: `${megabits} Mbit/s, ${rtt} ms`, path: { rate: megabits * 1e6, rtt, buffer: rtt } };
}
type Steady = ReturnType<typeof link>;

const LINKS = [link(20, 10), link(20, 100), link(100, 10), link(100, 100)];

const FAULTS: Record<string, (path: Steady['path']) => PathOptions<number>> = {
  '0.1% loss': () => ({ loss: 0.001 }),
  '1% loss': () => ({ loss: 0.01 }),
  '3% loss': () => ({ loss: 0.03 }),
  '2% reordering': ({ rtt }) => ({ reorder: 0.02, reorderDelay: rtt / 4 }),
  'shallow buffer': ({ rtt }) => ({ buffer: Math.max(3, rtt / 10) }),
  policer: ({ rate }) => ({ policer: { rate: rate / 2, burst: 100_000 } }),
};

export const CUBIC_CASES: readonly BulkCase[] = Object.entries(FAULTS).flatMap(([fault, settings]) =>
  LINKS.map(({ label, path: base }) => {
    const path = { ...base, ...settings(base) };
    // What Reno reaches at that loss rate (Mathis et al.), with a margin for CUBIC.
    const lossLimit = (1.5 * MSS * 8000) / (path.rtt * Math.sqrt(path.loss ?? 0));
    const rate = Math.min(path.policer ? path.policer.rate : path.rate, lossLimit);
    return { name: `${fault}, ${label}`, path, load: 2 * rate, target: { goodput: 0.9, resent: 1.25 } };
  }),
);

/** @param varying Recorded links, or models of them. */
export function bbrCases(varying: readonly Link[]): BulkCase[] {
  const steady = (fault: string, { label, path }: Steady, faults: PathOptions<number>, target: BulkCase['target']) => ({
    name: `${fault}, ${label}`,
    path: { ...path, ...faults },
    load: 2 * path.rate,
    target,
  });
  const onLink = ({ name, path }: Link, goodput: number) => ({
    name,
    path,
    load: 2 * meanRate(path.rateFile ?? []),
    target: { goodput },
  });
  // Only a satellite link has loss of its own; it is tried with more, too.
  const lossy = varying.filter(({ path }) => path.loss);
  return [
    steady('clean', link(50, 60), {}, { goodput: 0.9 }),
    steady('300 ms buffer', link(20, 30), { buffer: 300 }, { goodput: 0.9, queue: 30 }),
    steady('0.1% loss', link(20, 100), { loss: 0.001 }, { goodput: 0.8 }),
    ...[link(20, 10), link(20, 100), link(50, 60)].map((each) =>
      steady('1% loss', each, { loss: 0.01 }, { goodput: 0.8 }),
    ),
    steady('3% loss', link(20, 100), { loss: 0.03 }, {}),
    ...varying.map((each) => onLink(each, 0.9)),
    ...lossy.map(({ name, path }) => onLink({ name: `${name}, 0.1% loss`, path: { ...path, loss: 0.001 } }, 0.8)),
  ];
}

function shared(queue: string, settings: PathOptions<number>, links: Steady[]): SharingCase[] {
  return links.map(({ label, path }) => ({
    name: `${queue}, ${label}`,
    path: { ...path, ...settings },
    load: path.rate,
    ours: {},
    target: [0.4, 0.6],
  }));
}

function sharedWithBbr({ label, path }: Steady, roundTrips: number): SharingCase {
  const buffer = roundTrips * path.rtt;
  const name = `BBR, ${buffer} ms buffer, ${label}`;
  return { name, path: { ...path, buffer }, load: path.rate, ours: { congestionControl: 'bbr' }, target: [0.25, 0.75] };
}

/** A fraction of a millisecond can decide whom a drop-tail queue drops. Jitter changes that timing; CoDel ignores it. */
export const SHARING_CASES: readonly SharingCase[] = [
  ...shared('drop-tail', {}, [link(20, 10), link(20, 50), link(100, 10), link(100, 30)]),
  ...shared('drop-tail and 2 ms of jitter', { jitter: 2 }, [link(20, 50), link(100, 30)]),
  ...shared('CoDel', { queue: 'codel', buffer: 200 }, [link(20, 50), link(100, 30)]),
  ...[link(20, 50), link(50, 30)].flatMap((each) => [sharedWithBbr(each, 1), sharedWithBbr(each, 2)]),
];

export const FAIRNESS_CASES: readonly Case[] = [30, 120].map((buffer) => {
  const { label, path } = link(20, 30);
  return { name: `three BBR flows, ${buffer} ms buffer, ${label}`, path: { ...path, buffer }, load: path.rate };
});

/** One response in five loses its last one, two or three segments. */
function tailLosses(segments: number, responses: number, seed: number): number[] {
  const random = new Random(seed, 'tail');
  return Array.from({ length: responses }, (_, response) => {
    const lost = random.chance(0.2) ? random.integer(1, 3) : 0;
    return Array.from({ length: lost }, (_, back) => (response + 1) * segments - 1 - back);
  }).flat();
}

export function responseCases(responses: number, seed: number): ResponseCase[] {
  const make = (fault: string, { label, path }: Steady, segments: number, faults: PathOptions<number>) => ({
    name: `${fault}, ${segments} segments, ${label}`,
    path: { ...path, ...faults },
    segments,
    load: (2 * segments * MSS * 8000) / (2 * path.rtt),
  });
  return [
    make('tail loss', link(20, 30), 10, { drop: tailLosses(10, responses, seed) }),
    make('tail loss', link(100, 10), 30, { drop: tailLosses(30, responses, seed) }),
    make('3% loss', link(20, 30), 10, { loss: 0.03 }),
  ];
}
