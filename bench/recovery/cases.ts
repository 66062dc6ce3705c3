import type { PathOptions } from '#dist/sim/path/options';
import { Random } from '#dist/sim/random';

/** The data in a full segment of either stack, at an MTU of 1500 with timestamps. */
export const MSS = 1448;

export interface Case {
  readonly name: string;
  readonly path: PathOptions<number> & { rate: number; rtt: number };
  /** Roughly the bits a second that the case puts through the machine, which decides what may run beside it. */
  readonly load: number;
}

export interface ResponseCase extends Case {
  readonly segments: number;
}

/** Unless a case says otherwise, the queue holds one round trip. */
function link(megabits: number, rtt: number) {
  return { label: `${megabits} Mbit/s, ${rtt} ms`, path: { rate: megabits * 1e6, rtt, buffer: rtt } };
}

const LINKS = [link(20, 10), link(20, 100), link(100, 10), link(100, 100)];

const FAULTS: Record<string, (path: Case['path']) => PathOptions<number>> = {
  '0.1% loss': () => ({ loss: 0.001 }),
  '1% loss': () => ({ loss: 0.01 }),
  '3% loss': () => ({ loss: 0.03 }),
  '2% reordering': ({ rtt }) => ({ reorder: 0.02, reorderDelay: rtt / 4 }),
  'shallow buffer': ({ rtt }) => ({ buffer: Math.max(3, rtt / 10) }),
  policer: ({ rate }) => ({ policer: { rate: rate / 2, burst: 100_000 } }),
};

export const BULK_CASES: readonly Case[] = Object.entries(FAULTS).flatMap(([fault, settings]) =>
  LINKS.map(({ label, path: base }) => {
    const path = { ...base, ...settings(base) };
    // What Reno reaches at that loss rate (Mathis et al.), with a margin for CUBIC.
    const lossLimit = (1.5 * MSS * 8000) / (path.rtt * Math.sqrt(path.loss ?? 0));
    const rate = Math.min(path.policer ? path.policer.rate : path.rate, lossLimit);
    return { name: `${fault}, ${label}`, path, load: 2 * rate };
  }),
);

function shared(queue: string, settings: PathOptions<number>, links: ReturnType<typeof link>[]): Case[] {
  return links.map(({ label, path }) => ({
    name: `${queue}, ${label}`,
    path: { ...path, ...settings },
    load: path.rate,
  }));
}

/** A fraction of a millisecond can decide whom a drop-tail queue drops. Jitter changes that timing; CoDel ignores it. */
export const SHARING_CASES: readonly Case[] = [
  ...shared('drop-tail', {}, [link(20, 10), link(20, 50), link(100, 10), link(100, 30)]),
  ...shared('drop-tail and 2 ms of jitter', { jitter: 2 }, [link(20, 50), link(100, 30)]),
  ...shared('CoDel', { queue: 'codel', buffer: 200 }, [link(20, 50), link(100, 30)]),
];

/** One response in five loses its last one, two or three segments. */
function tailLosses(segments: number, responses: number, seed: number): number[] {
  const random = new Random(seed, 'tail');
  return Array.from({ length: responses }, (_, response) => {
    const lost = random.chance(0.2) ? random.integer(1, 3) : 0;
    return Array.from({ length: lost }, (_, back) => (response + 1) * segments - 1 - back);
  }).flat();
}

export function responseCases(responses: number, seed: number): ResponseCase[] {
  const make = (
    fault: string,
    { label, path }: ReturnType<typeof link>,
    segments: number,
    faults: PathOptions<number>,
  ) => ({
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
