import { FACTORS, isPossible, OPTIONS, type Setting, USUAL } from './factors.ts';
import { coverPairs } from './pairwise.ts';
import type { Row } from './row.ts';
import { BACKGROUND_ROWS } from './rows/background.ts';
import { BBR_ROWS } from './rows/bbr.ts';
import { KERNEL_SOCKET_ROWS } from './rows/kernel-sockets.ts';
import { NETEM_ROW } from './rows/netem.ts';
import { PROGRAM_ROWS } from './rows/programs.ts';
import { transferRow } from './rows/transfer.ts';

const BARE = { sack: false, timestamps: false, windowScaling: false, ecn: true };

/** Between them: each link, family, MTU, behaviour, congestion control and option. */
const QUICK: Partial<Setting>[] = [
  { direction: 'send', path: 'loss', role: 'server', link: 'own', family: 6, mtu: 9000 },
  { direction: 'send', path: 'tail-loss', behaviour: 'reset', link: 'host', cc: 'reno' },
  { direction: 'send', path: 'too-big', behaviour: 'half-close', link: 'host', family: 6 },
  { direction: 'receive', path: 'duplication', behaviour: 'zero-window', role: 'server', mtu: 576, cc: 'bbr' },
  { direction: 'send', path: 'loss', behaviour: 'zero-window', mtu: 1280, family: 6, ...BARE },
  { direction: 'receive', path: 'reordering', link: 'own', ...BARE },
];

function allSettings(): Setting[] {
  const quick = QUICK.map((differences) => ({ ...USUAL, ...differences }));
  // Pairs are not enough here: which mechanism answers a fault depends on all three.
  const mechanisms = FACTORS.path.flatMap((path) =>
    FACTORS.direction.flatMap((direction) => FACTORS.sack.map((sack) => ({ path, direction, sack }))),
  );
  return coverPairs<Setting>(FACTORS, isPossible, [...quick, ...mechanisms]);
}

/** Rows with the same options are neighbours, so that they share a peer container. */
export function allRows(): Row[] {
  const transfers = allSettings().map((setting, at) => ({ ...transferRow(setting), quick: at < QUICK.length }));
  const options = ({ setting }: Row) => OPTIONS.map((option) => Number(setting[option] !== USUAL[option])).join('');
  return [...PROGRAM_ROWS, ...BACKGROUND_ROWS, ...KERNEL_SOCKET_ROWS, ...BBR_ROWS, NETEM_ROW, ...transfers].sort(
    (a, b) => options(a).localeCompare(options(b)),
  );
}
