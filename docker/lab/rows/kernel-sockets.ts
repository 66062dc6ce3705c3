// The roles reversed: `ebbtcp get --kernel` runs on the peer, so that each kernel is tried as the receiver.

import type { RouterReport } from '../../agents/router.ts';
import { bracketed } from '../addresses.ts';
import { type Setting, USUAL } from '../factors.ts';
import { type Job, lastLine } from '../machine.ts';
import type { Row } from '../row.ts';
import type { Trial } from '../trial.ts';
import { BOTTLENECK, checkGaveWay, RIVAL_SIZE } from './background.ts';
import { checkSameFile } from './programs.ts';

const SIZE = 8_000_000;

function row(what: string, differences: Partial<Setting>, run: Row['run']): Row {
  const setting: Setting = { ...USUAL, link: 'host', ...differences };
  return {
    name: `kernel-sockets ${what} v${setting.family} ${setting.cc}${setting.timestamps ? '' : ' no-ts'}`,
    setting,
    run,
  };
}

export const KERNEL_SOCKET_ROWS: Row[] = [
  row('rival', {}, besideRival),
  row('rival', { family: 6, cc: 'bbr' }, besideRival),
  row('rival', { timestamps: false }, besideRival),
  row('stall', {}, afterStall),
];

/** Serves `file` and `rival` from the subject's kernel, and returns their folder's URL. */
async function serve(trial: Trial): Promise<string> {
  const { family, cc } = trial.setting;
  await trial.subject.sh(
    `ip -${family} route change $(ip -${family} route show default) congctl ${cc}`,
    `head -c ${SIZE} /tmp/payload >/tmp/row/file`,
    `head -c ${RIVAL_SIZE} /tmp/payload >/tmp/row/rival`,
  );
  await (await trial.subject.start('nginx', 'exec nginx -e stderr -c /lab/nginx.conf')).prints('nginx/');
  return `http://${bracketed(trial.stackAddress)}`;
}

function get(trial: Trial, args: string): Promise<Job> {
  return trial.peer.start(
    'get',
    `node /opt/ebbtcp/dist/cli/main.js get --kernel ${trial.foreground ? '--foreground' : ''} ${args}`,
  );
}

async function besideRival(trial: Trial): Promise<void> {
  const router = await trial.startPath({ sender: 'ebbtcp', path: BOTTLENECK });
  const url = await serve(trial);
  const download = await get(trial, `--json -o /tmp/row/file ${url}/file`);
  await router.prints('first megabyte');
  await trial.peer.run('curl', `curl --fail --silent --show-error --noproxy '*' -o /dev/null ${url}/rival`);
  await download.signal('TERM');
  trial.check('get reported yielding', (await download.ended()).output.includes('"yielding":true'));
  checkGaveWay(trial, lastLine<RouterReport>(await router.stop()));
}

/** On some kernels, a clamp that is set while the window is closed keeps it closed. */
async function afterStall(trial: Trial): Promise<void> {
  const router = await trial.startPath({ sender: 'ebbtcp', path: {} });
  const url = await serve(trial);
  const reader = '{ until [ -e /tmp/row/go ]; do sleep 1; done; cat >/tmp/row/file; }';
  const download = await get(trial, `--quiet --retries 0 -o - ${url}/file | ${reader}`);
  await router.prints('window probed');
  await trial.peer.sh(': >/tmp/row/go');
  await download.output();
  await checkSameFile(trial);
}
