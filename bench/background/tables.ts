import { median } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';
import type { Result } from './batches.ts';
import { type Case, caseName, type Way } from './cases.ts';

/** The median of a figure over a way's runs, and over those of its control. */
type Medians = (pick: (result: Result) => number | undefined) => { own: number; control: number };
type Column = [heading: string, cell: (of: Medians) => string];

const WAYS: Way[] = ['stack', 'kernel'];

const fixed = (value: number, digits = 0) => (Number.isNaN(value) ? '-' : value.toFixed(digits));
const ratio = ({ own, control }: ReturnType<Medians>) => own / control;

const OF_LINK: Column = ['Alone, % of the link', (of) => fixed(100 * of(({ use }) => use).own)];
const OF_ORDINARY: Column = ['Alone, % of ordinary', (of) => fixed(100 * ratio(of(({ use }) => use)))];
const QUEUE: Column = ['Queue, ms', (of) => fixed(of(({ queue }) => queue).own)];
const SHARES = ['Share, %', 'Rival first, %'].map(
  (heading, order): Column => [heading, (of) => fixed(100 * of(({ share }) => share?.[order]).own, 1)],
);
const KEEPS: Column = [
  'Rival keeps, %',
  (of) => fixed(100 * Math.min(...[0, 1].map((order) => ratio(of(({ rival }) => rival?.[order]))))),
];
const BACK: Column = [
  'Back, s',
  (of) => {
    const { own } = of(({ back }) => (back === null ? Infinity : back));
    return own === Infinity ? '>6' : fixed(own / 1000, 1);
  },
];
const PEOPLE: Column[] = [
  ['Page on the idle link, ms', (of) => fixed(of(({ page }) => page).control)],
  ['Page, × idle', (of) => fixed(ratio(of(({ page }) => page)), 2)],
  ['Download, % of the link', OF_LINK[1]],
  ['With the pages, %', (of) => fixed(100 * of(({ use, pageUse = 0 }) => use + pageUse).own)],
  ['Late pieces of 6', (of) => fixed(of(({ latePieces }) => latePieces).own)],
  ['Late on the idle link', (of) => fixed(of(({ latePieces }) => latePieces).control)],
];

/** Whether a table compares with an ordinary download, and its columns. */
export const TABLES: Record<string, { control: boolean; columns: Column[] }> = {
  recorded: { control: true, columns: [OF_ORDINARY, QUEUE, ...SHARES, KEEPS, BACK] },
  steady: { control: false, columns: [OF_LINK, QUEUE, ...SHARES, BACK] },
  people: { control: true, columns: PEOPLE },
  hard: { control: true, columns: [OF_LINK, OF_ORDINARY, QUEUE, ...SHARES, KEEPS, BACK] },
  run: { control: true, columns: [OF_ORDINARY, QUEUE, ...SHARES, KEEPS, BACK] },
  published: { control: false, columns: [OF_LINK, QUEUE, ...SHARES, BACK] },
};

export function printTables(cases: readonly Case[], results: readonly Result[]): void {
  for (const [table, { columns }] of Object.entries(TABLES)) {
    const names = cases.filter((subject) => subject.table === table).map(caseName);
    const measured = results.filter((result) => result.table === table && names.includes(result.name));
    if (measured.length === 0) continue;
    const rows = names.flatMap((name) => {
      const runs = measured.filter((result) => result.name === name);
      const middle = (way: Way, pick: (result: Result) => number | undefined) =>
        median(runs.filter((result) => result.way === way).flatMap((result) => pick(result) ?? []));
      const cell = ([, format]: Column) => {
        const both = WAYS.map((way) =>
          format((pick) => ({ own: middle(way, pick), control: middle('ordinary', pick) })),
        );
        return both[0] === both[1] ? (both[0] ?? '') : both.join(' / ');
      };
      return runs.length === 0 ? [] : [[name, ...columns.map(cell)]];
    });
    const late = Math.max(...measured.map(({ lateness }) => lateness)).toFixed(1);
    const counts = new Set(measured.map(({ run }) => run)).size;
    const title = `${table} (runs: ${counts}): stack / kernel sockets, one figure where they agree; emulator at most ${late} ms late (p99)`;
    printTable(title, ['Link, sender', ...columns.map(([heading]) => heading)], rows);
  }
}
