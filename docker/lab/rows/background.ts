import type { RouterReport } from '../../agents/router.ts';
import { type Setting, USUAL } from '../factors.ts';
import type { Row } from '../row.ts';
import type { Trial } from '../trial.ts';
import { startNginx } from './programs.ts';
import { Transfer } from './transfer.ts';

/** Slow enough for a guest on a busy machine to fill it. */
export const BOTTLENECK = { rate: 8e6, rtt: 30, buffer: 200 };
const DOWNLOAD_SIZE = 2_500_000;
export const RIVAL_SIZE = 4_000_000;
const MOST_SHARE = 0.1;

function row(differences: Partial<Setting>): Row {
  const setting: Setting = { ...USUAL, direction: 'receive', ...differences };
  return { name: `rledbat v${setting.family} ${setting.link} ${setting.cc}`, setting, run };
}

export const BACKGROUND_ROWS: Row[] = [row({ link: 'host' }), row({ family: 6, cc: 'reno' })];

/** A background download is under way when the kernel beside ebbtcp starts one of its own, over the same bottleneck. */
async function run(trial: Trial): Promise<void> {
  const router = await trial.startPath({ sender: 'peer', path: BOTTLENECK });
  const url = await startNginx(trial, RIVAL_SIZE);
  const download = await Transfer.start(trial, DOWNLOAD_SIZE, { background: true });
  await router.prints('first megabyte');
  await trial.subject.run('curl', `curl --fail --silent --show-error --noproxy '*' -o /dev/null ${url}`);
  const { events, wire } = await download.finish();
  trial.check('rLEDBAT reported yielding', events.of('rledbat:yielding') > 0);
  checkGaveWay(trial, wire);
}

export function checkGaveWay(trial: Trial, wire: RouterReport): void {
  const [, rival] = wire.flows;
  const share = rival?.bytes ? 1 - rival.bytes / rival.ofTotal : 1;
  trial.check('the background download outlasted the start of the other', share > 0);
  trial.check(`ebbtcp took under ${MOST_SHARE * 100}% beside the kernel's flow`, share < MOST_SHARE, share);
}
