import type { ModelName } from './models.ts';

/** A number in the base unit (bits a second, milliseconds, bytes, a fraction), or text such as `20 Mbit/s`. */
export type Quantity = number | string;

/** A file's path, or the numbers in it. None are no recording. */
type Recording<Q> = readonly number[] | Extract<Q, string>;

/** `down` is from the server to the client. */
export type Direction = 'down' | 'up';

/** What one direction of a path does to packets. */
export interface LaneOptions<Q = Quantity> {
  /** Of the bottleneck, counting IP headers. By default there is none. */
  rate?: Q;
  /**
   * A recorded bottleneck in place of `rate`: the path of a file in Mahimahi's format, or its numbers. Each is a time
   * in milliseconds at which 1500 bytes may pass.
   */
  rateFile?: Recording<Q>;
  /** One way. */
  delay?: Q;
  /** Adds a recorded delay: the path of a file with the milliseconds one way for each 10 ms, or its numbers. */
  delayFile?: Recording<Q>;
  /** A seeded imitation of such a link, whose mean rate is `rate`. The way up keeps a steady rate. */
  model?: ModelName | false;
  /** The most that is added to the delay of a packet, at random. It keeps packets in order. */
  jitter?: Q;
  /** What the queue holds: a time at the bottleneck's rate, or a size. Default 100 ms. */
  buffer?: Q | { bytes: Q };
  /** Default `drop-tail`. */
  queue?: 'drop-tail' | 'codel' | 'fq_codel' | 'pie';
  /** CoDel, FQ-CoDel and PIE mark ECN-capable packets, rather than drop them. */
  ecn?: boolean;
  /** Marks each ECN-capable packet that has queued for longer than this. */
  markAbove?: Q;
  /** A token bucket before the queue, which drops what exceeds it. A change takes it away with `false`. */
  policer?: { rate: Q; burst: Q } | false;
  /** The chance that a packet is lost. */
  loss?: Q;
  /** The mean number of packets lost in a row; `loss` stays their share of all. By default losses are independent. */
  lossBurst?: number;
  /** Loses these data segments of each connection, counted from 0. Name one twice to lose its retransmission too. */
  drop?: readonly number[];
  /** The chance that a packet is held back for `reorderDelay`, while others pass it. */
  reorder?: Q;
  /** Default 3 ms. */
  reorderDelay?: Q;
  /** The chance that a packet arrives twice. */
  duplicate?: Q;
  /** The chance that one bit of a packet is flipped. */
  corrupt?: Q;
  /** Larger packets are dropped. */
  mtu?: number;
  /** Whether their sender is told so by ICMP. Default true; false makes a black hole. */
  icmp?: boolean;
  /** Loses everything. */
  outage?: boolean;
}

/**
 * Both directions. The link's own traits (`rate`, `delay`, `delayFile`, `model`, `buffer`, `queue`, `ecn`,
 * `markAbove`, `mtu`, `icmp`, `outage`) hold for both, and `rateFile` and faults for the way down. `down` and `up`
 * overrule either for one direction.
 */
export interface PathSettings<Q = Quantity> extends LaneOptions<Q> {
  /** Twice `delay`. */
  rtt?: Q;
  down?: LaneOptions<Q>;
  up?: LaneOptions<Q>;
}

export interface PathOptions<Q = Quantity> extends PathSettings<Q> {
  /** Each holds from its time on, and leaves alone what it does not name. */
  changes?: readonly (PathSettings<Q> & { at: Q })[];
}

export type LaneSettings = Readonly<Required<LaneOptions<number>>>;

export const PERFECT_LANE: LaneSettings = {
  rate: Number.POSITIVE_INFINITY,
  rateFile: [],
  delay: 0,
  delayFile: [],
  model: false,
  jitter: 0,
  buffer: 100,
  queue: 'drop-tail',
  ecn: false,
  markAbove: Number.POSITIVE_INFINITY,
  policer: false,
  loss: 0,
  lossBurst: 1,
  drop: [],
  reorder: 0,
  reorderDelay: 3,
  duplicate: 0,
  corrupt: 0,
  mtu: Number.POSITIVE_INFINITY,
  icmp: true,
  outage: false,
};

const BOTH_WAYS = new Set([
  'rate',
  'delay',
  'delayFile',
  'model',
  'buffer',
  'queue',
  'ecn',
  'markAbove',
  'mtu',
  'icmp',
  'outage',
]);

/** The settings of one direction after `change`. */
export function applyChange(lane: LaneSettings, direction: Direction, change: PathSettings<number>): LaneSettings {
  const shared = Object.entries(change).filter(([name]) => direction === 'down' || BOTH_WAYS.has(name));
  const halves = change.rtt === undefined ? [] : [['delay', change.rtt / 2] as const];
  const entries = [...halves, ...shared, ...Object.entries(change[direction] ?? {})];
  return { ...lane, ...Object.fromEntries(entries.filter(([name, value]) => name in lane && value !== undefined)) };
}
