import type { FlowOptions, Scenario } from './scenario.ts';

const LINK = { rate: '20 Mbit/s', rtt: '30 ms', buffer: '60 ms' } as const;
const BACKGROUND = { receiver: { background: true } } as const;
const ASKS_FOR_ECN = { sender: { ecn: true }, receiver: { ecn: true } } as const;

function download(
  description: string,
  path: Scenario<string>['path'],
  flow: FlowOptions<string> = {},
): Scenario<string> {
  return { description, duration: '20 s', path: { ...LINK, ...path }, flows: [{ name: 'download', ...flow }] };
}

function givingWay(link: string, path: Scenario<string>['path']): Scenario<string> {
  return {
    description: `A background download meets a rival on ${link}`,
    duration: '50 s',
    path,
    flows: [
      { name: 'background', ...BACKGROUND },
      { name: 'rival', start: '20 s', stop: '40 s' },
    ],
  };
}

/** The same flow twice: with the default recovery, and with that of RFC 6675. */
function bothRecoveries(flow: FlowOptions<string>): FlowOptions<string>[] {
  return [
    { name: 'rack-prr', ...flow },
    { name: 'rfc6675', ...flow, sender: { lossDetection: 'rfc6675', reduction: 'rfc6675', tailLossProbe: false } },
  ];
}

/** The scenarios that `ebbtcp sim` knows by name. */
export const scenarios = {
  bulk: download('One download on a clean path with a drop-tail queue', {}),
  'random-loss': download('1% of packets lost at random', { loss: '1%' }),
  bbr: {
    description: 'BBR beside CUBIC on a long path that loses 1% of packets at random',
    duration: '20 s',
    path: { ...LINK, rtt: '60 ms', loss: '1%' },
    flows: [{ name: 'bbr', sender: { congestionControl: 'bbr' } }, { name: 'cubic' }],
  },
  'burst-loss': download('1% of packets lost, in bursts of about five', { loss: '1%', lossBurst: 5 }),
  'tail-loss': {
    description: 'A short response loses its last three segments: RACK-TLP beside RFC 6675',
    path: { ...LINK, drop: [17, 18, 19] },
    flows: bothRecoveries({ bytes: '28 kB' }),
  },
  'lost-retransmission': {
    description: 'A segment is lost, and so is its retransmission: RACK-TLP beside RFC 6675',
    path: { ...LINK, drop: [30, 30] },
    flows: bothRecoveries({ bytes: '200 kB' }),
  },
  reordering: download('2% of packets arrive 3 ms late', { reorder: '2%', reorderDelay: '3 ms' }),
  'shallow-buffer': download('A queue that holds 3 ms', { buffer: '3 ms' }),
  policer: download('A token bucket at half the rate of the link', { policer: { rate: '10 Mbit/s', burst: '100 kB' } }),
  codel: download('A queue managed by CoDel', { queue: 'codel', buffer: '500 ms' }),
  pie: download('A queue managed by PIE', { queue: 'pie', buffer: '500 ms' }),
  ecn: download('CoDel marks packets, and drops none', { queue: 'codel', ecn: true, buffer: '500 ms' }, ASKS_FOR_ECN),
  outage: download('The path is gone for two seconds', {
    changes: [
      { at: '5 s', outage: true },
      { at: '7 s', outage: false },
    ],
  }),
  'black-hole': download('Packets over 1300 bytes vanish, with no ICMP error', { mtu: 1300, icmp: false }),
  hostile: download('Loss, reordering, duplication, corruption and jitter at once', {
    loss: '2%',
    reorder: '2%',
    duplicate: '1%',
    corrupt: '1%',
    jitter: '5 ms',
    up: { loss: '2%' },
  }),
  fairness: {
    description: 'Three downloads that start five seconds apart',
    duration: '60 s',
    path: LINK,
    flows: [{ name: 'first' }, { name: 'second', start: '5 s' }, { name: 'third', start: '10 s' }],
  },
  background: {
    description: 'A background download gives way to a rival, and comes back',
    duration: '40 s',
    path: { ...LINK, buffer: '200 ms' },
    flows: [
      { name: 'background', ...BACKGROUND },
      { name: 'rival', start: '10 s', stop: '25 s' },
    ],
  },
  fq_codel: {
    description: 'Fair queuing hides a rival from a background download, which takes an equal share',
    duration: '20 s',
    path: { ...LINK, queue: 'fq_codel', buffer: '500 ms' },
    flows: [
      { name: 'background', ...BACKGROUND },
      { name: 'rival', start: '10 s' },
    ],
  },
  wifi: givingWay('Wi-Fi, which sends in bursts', { model: 'wifi', rate: '40 Mbit/s', rtt: '16 ms', buffer: '560 kB' }),
  cellular: givingWay('a cellular link, whose rate swings and pauses', {
    model: 'cellular',
    rate: '7 Mbit/s',
    rtt: '40 ms',
    buffer: '560 kB',
  }),
  satellite: givingWay('a satellite link, whose route changes every 15 s', {
    model: 'satellite',
    rate: '48 Mbit/s',
    rtt: '24 ms',
    buffer: '900 kB',
    loss: '0.01%',
  }),
  'route-change': download(
    'A background download whose route grows 40 ms longer',
    { buffer: '200 ms', changes: [{ at: '8 s', rtt: '70 ms' }] },
    BACKGROUND,
  ),
} as const satisfies Record<string, Scenario<string>>;
