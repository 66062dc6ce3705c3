import type { KernelAlgorithm } from '#dist/testbed/index';
import { type Link, steady } from './links.ts';

/** Who receives: our stack, a kernel socket that we steer, or plain curl, which the other two are compared with. */
export type Way = 'stack' | 'kernel' | 'ordinary';

/** A download from nginx across one bottleneck, and what happens beside it. */
export interface Case {
  readonly table: string;
  readonly link: Link;
  readonly sender: KernelAlgorithm;
  /** Of the rival, the pages and the video. */
  readonly others: KernelAlgorithm;
  /** `ebbtcp get`; or through `ebbtcp run`, curl with one transfer, many short ones, or eight at once. */
  readonly load: 'get' | 'curl' | 'short' | 'parallel';
  readonly script: 'alone' | 'rival' | 'people';
  readonly hardship?: 'upload' | 'busy' | 'no timestamps';
  readonly flags?: readonly string[];
}

export function caseName({ link, sender, others, load }: Case): string {
  const through = { get: [], curl: 'one transfer', short: 'short requests', parallel: 'eight at once' }[load];
  return [link.name, through, sender === others ? sender : `${sender} beside ${others}`].flat().join(', ');
}

const ALGORITHMS = ['cubic', 'bbr'] as const;
const USUAL = steady(20, 40, 200);
const CORNERS = [steady(10, 20), steady(10, 100), steady(100, 20), steady(100, 100)];

function usual(name: string, path: Link['path'] = {}): Link {
  return { name, path: { ...USUAL.path, ...path } };
}

const HARD: (Partial<Case> & { link: Link })[] = [
  { link: steady(500, 8), script: 'alone' },
  { link: usual('An upload fills the way back'), script: 'alone', hardship: 'upload' },
  { link: usual('Both cores busy'), script: 'alone', hardship: 'busy' },
  { link: usual('No timestamps'), hardship: 'no timestamps' },
  { link: usual('0.05% loss', { loss: 0.0005 }) },
  { link: usual('20 ms buffer', { buffer: 20 }) },
  { link: usual('CoDel', { queue: 'codel' }) },
];

const PUBLISHED = ['ledbat++', 'ledbat'];

/** @param links Recorded or modelled. */
export function allCases(links: readonly Link[]): Case[] {
  const ofKind = (kind: RegExp) => links.filter(({ name }) => kind.test(name));
  const typical = [...ofKind(/^wifi/).slice(0, 1), ...ofKind(/^(lte-street|cellular)/)];
  const each = (table: string, variations: (Partial<Case> & { link: Link })[]) =>
    variations.flatMap((variation) =>
      ALGORITHMS.map((sender): Case => ({ table, sender, others: sender, load: 'get', script: 'rival', ...variation })),
    );
  const on = (list: readonly Link[], rest: Partial<Case> = {}) => list.map((link) => ({ link, ...rest }));
  return [
    ...each('recorded', on(links)),
    ...each('steady', on(CORNERS)),
    ...each('steady', on(CORNERS.slice(0, 2))).map((subject) => {
      return { ...subject, others: subject.sender === 'bbr' ? 'cubic' : 'bbr' } as const;
    }),
    ...each('people', on([steady(30, 24, 150), ...typical], { script: 'people' })),
    ...each('hard', HARD),
    ...(['curl', 'short', 'parallel'] as const).flatMap((load) => each('run', on([USUAL, ...typical], { load }))),
    ...PUBLISHED.flatMap((name) => each('published', [{ link: usual(name), flags: ['--controller', name] }])),
  ];
}
