// Programs that know nothing of ebbtcp, against its commands.
import { bracketed } from '../addresses.ts';
import { type Setting, USUAL } from '../factors.ts';
import type { Row } from '../row.ts';
import type { Evidence, Trial } from '../trial.ts';
import { checkHealth, checkNoResets } from './health.ts';
import { CLEAN_PATH } from './transfer.ts';

const SIZE = 2_000_000;
const MAKE_FILE = `head -c ${SIZE} /tmp/payload >/tmp/row/file`;
const LOSSES = { drop: [SIZE * 0.4, SIZE * 0.7] };

function row(program: string, differences: Partial<Setting>, run: Row['run'], quick = false): Row {
  const setting = { ...USUAL, ...differences };
  return { name: `${program} v${setting.family} ${setting.link}`, setting, quick, run };
}

export const PROGRAM_ROWS: Row[] = [
  row('curl serve', {}, curl, true),
  row('curl serve', { family: 6, link: 'own' }, curl),
  row('nginx get', { link: 'host' }, nginx, true),
  row('nginx get', { family: 6, link: 'host', cc: 'bbr' }, nginx),
  row('default-capabilities get', { link: 'host' }, defaultCapabilities, true),
  row('default-capabilities get', { family: 6, link: 'host' }, defaultCapabilities),
  row('socat echo', { family: 6 }, echo),
  row('wrk serve', { link: 'own' }, wrk),
  row('iperf3 relay', {}, iperf3),
];

function authority(trial: Trial): string {
  return `${bracketed(trial.stackAddress)}:${trial.port}`;
}

async function serve(trial: Trial, what: string): Promise<void> {
  const server = await trial.startCommand('serve', `${what} --port ${trial.port} --log-level warn`);
  await server.prints(`:${trial.port}`);
}

export async function checkSameFile(trial: Trial): Promise<void> {
  const [ours, theirs] = await Promise.all(
    [trial.subject, trial.peer].map((each) => each.sh('sha256sum /tmp/row/file')),
  );
  trial.check('the hashes are equal', ours === theirs);
}

async function finishCleanly(trial: Trial): Promise<Evidence> {
  const evidence = await trial.finish();
  checkHealth(trial, evidence);
  checkNoResets(trial, evidence);
  return evidence;
}

async function curl(trial: Trial): Promise<void> {
  await trial.startPath({ sender: 'ebbtcp', path: CLEAN_PATH, faults: LOSSES });
  await trial.subject.sh(MAKE_FILE);
  await serve(trial, '/tmp/row');
  await trial.peer.run(
    'curl',
    `curl --fail --silent --show-error --noproxy '*' -o /tmp/row/file http://${authority(trial)}/file`,
  );
  await checkSameFile(trial);
  const { events, wire } = await finishCleanly(trial);
  trial.check('RACK repaired the losses', wire.scripted.dropped === 2 && events.of('retransmit:rack') > 0);
}

/** Serves the peer's /tmp/row, and returns the URL of the file there. */
export async function startNginx(trial: Trial, size: number): Promise<string> {
  await trial.peer.sh(`head -c ${size} /tmp/payload >/tmp/row/file`);
  await trial.startServer('nginx', 'exec nginx -e stderr -c /lab/nginx.conf', 80);
  return `http://${bracketed(trial.peerAddress)}/file`;
}

async function nginx(trial: Trial): Promise<void> {
  await trial.startPath({ sender: 'peer', path: CLEAN_PATH, faults: { drop: [SIZE * 0.8] } });
  const url = await startNginx(trial, SIZE);
  await (await trial.startCommand('get', `${url} -o /tmp/row/file --quiet`)).output();
  await checkSameFile(trial);
  const { events, wire } = await finishCleanly(trial);
  // Nothing need arrive out of order: a download that is giving way has one segment in flight.
  trial.check('the download went through a loss', wire.scripted.dropped === 1);
  trial.check('rLEDBAT governed the download', events.of('rledbat') > 0);
}

async function defaultCapabilities(trial: Trial): Promise<void> {
  const CAP_NET_ADMIN = 12n;
  const router = await trial.startPath({ sender: 'peer', path: CLEAN_PATH });
  const url = await startNginx(trial, SIZE);
  const output = await trial.subject.runBeside(
    `grep CapEff /proc/self/status; ebbtcp get ${url} -o /tmp/file 2>&1; sha256sum /tmp/file`,
  );
  await router.stop();
  const capabilities = BigInt(`0x${/CapEff:\s*(\w+)/.exec(output)?.[1]}`);
  trial.check('the container lacks CAP_NET_ADMIN', ((capabilities >> CAP_NET_ADMIN) & 1n) === 0n, output);
  trial.check('get used the stack alone', output.includes('own TCP stack') && !output.includes('kernel'), output);
  trial.check(
    'the hashes are equal',
    output.includes((await trial.peer.sh('sha256sum /tmp/row/file')).slice(0, 64)),
    output,
  );
}

async function echo(trial: Trial): Promise<void> {
  await trial.startPath({ sender: 'ebbtcp', path: CLEAN_PATH, faults: LOSSES });
  await serve(trial, '--echo');
  await trial.peer.sh(MAKE_FILE);
  await trial.peer.run('socat', `socat -t 60 - TCP:${authority(trial)} </tmp/row/file >/tmp/row/echoed`);
  trial.equal(
    'the difference from what was sent',
    await trial.peer.sh('{ cmp /tmp/row/file /tmp/row/echoed || true; }'),
    '',
  );
  const { wire } = await finishCleanly(trial);
  trial.equal('the count of dropped segments', wire.scripted.dropped, 2);
}

async function wrk(trial: Trial): Promise<void> {
  const connections = 20;
  await trial.startPath({ sender: 'ebbtcp', path: CLEAN_PATH });
  await trial.subject.sh('head -c 3000 /tmp/payload >/tmp/row/file');
  await serve(trial, '/tmp/row');
  const output = await trial.peer.run(
    'wrk',
    `wrk -t1 -c${connections} -d3s --timeout 30s http://${authority(trial)}/file`,
  );
  trial.check('wrk met no error', !/Socket errors|Non-2xx/.test(output), output);
  trial.check('connections were kept alive', Number(/(\d+) requests in/.exec(output)?.[1]) > connections, output);
  // wrk resets the connections on which it leaves a response unread.
  const evidence = await trial.finish();
  checkHealth(trial, evidence);
  trial.check(`ebbtcp accepted ${connections} connections`, evidence.events.of('negotiated') >= connections);
}

async function iperf3(trial: Trial): Promise<void> {
  await trial.startPath({ sender: 'ebbtcp', path: CLEAN_PATH });
  await (await trial.startAgent('relay', {})).prints('ready');
  const server = await trial.startServer('iperf3-server', `exec iperf3 --server --one-off --port ${trial.port}`);
  const client = `iperf3 --client ${trial.stackAddress} --port ${trial.port} --bidir --time 3 --bitrate 5M --json`;
  const { end } = JSON.parse(await trial.peer.run('iperf3', client));
  await server.output();
  for (const { bytes } of [end.sum_received, end.sum_received_bidir_reverse])
    trial.check('data crossed each way', bytes > 100_000, bytes);
  // iperf3 resets the connections on which data is still arriving when its time is up.
  const evidence = await trial.finish();
  checkHealth(trial, evidence);
  trial.equal('the count of connections: control and two streams, in and out', evidence.events.of('negotiated'), 6);
}
