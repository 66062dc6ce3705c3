// ebbtcp sends with BBR, to the peer's kernel.
import { type Setting, USUAL } from '../factors.ts';
import type { Row } from '../row.ts';
import type { Trial } from '../trial.ts';
import { CLEAN_PATH, Transfer } from './transfer.ts';

/** Slow enough for any peer to fill, and long enough to get well past Startup. */
const PATH = { ...CLEAN_PATH, rate: 4e6 };
const SIZE = 1_000_000;

const row = (name: string, differences: Partial<Setting>): Row => ({
  name,
  setting: { ...USUAL, ...differences },
  run,
});

export const BBR_ROWS: Row[] = [
  row('our-bbr send v4 tun', {}),
  row('our-bbr send v6 host no-sack no-ts', { family: 6, link: 'host', sack: false, timestamps: false }),
];

async function run(trial: Trial): Promise<void> {
  const drop = [0.5 * SIZE, 0.75 * SIZE];
  await trial.startPath({ sender: 'ebbtcp', path: PATH, faults: { drop } });
  const { trace, events, wire } = await (await Transfer.start(trial, SIZE, { congestionControl: 'bbr' })).finish();
  const steps = trace.filter((record) => record.type === 'bbr');
  const estimate = Math.max(0, ...steps.map(({ bandwidth }) => bandwidth));
  trial.equal('the count of dropped segments', wire.scripted.dropped, drop.length);
  trial.check(
    'BBR reached ProbeBW',
    steps.some(({ state }) => state.startsWith('ProbeBW')),
  );
  trial.check(
    "its estimate was near the path's rate",
    estimate > 0.7 * PATH.rate && estimate < 2 * PATH.rate,
    estimate,
  );
  trial.check('it repaired the losses without PRR', events.of('episode-start:fast') > 0 && events.of('ack:prr') === 0);
}
