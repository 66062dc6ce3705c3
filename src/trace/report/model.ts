// What the page is given. The viewer imports this file, so it must not depend on Node.

/** Stands for "no value" in a series, as for ssthresh before the first reduction. */
export const GAP = -1;

/**
 * Points in order of time. Times and delays are whole microseconds. `time` and `value` hold the difference from the
 * point before, which compresses well. With `length`, each point is the range of sequence space that starts at `value`.
 */
export interface PackedSeries {
  time: number[];
  value: number[];
  length: number[];
}

export type FlowSeriesName =
  // Seen by the sender
  | 'sent'
  | 'acked'
  | 'sacked'
  | 'dsacked'
  | 'peerWindow'
  | 'cwnd'
  | 'ssthresh'
  | 'inflight'
  | 'prrDelivered'
  | 'prrOut'
  | 'recoverFs'
  | 'rtt'
  | 'srtt'
  | 'delivered'
  | 'bbrBandwidth'
  | 'bbrMinRtt'
  // Seen by the receiver
  | 'received'
  | 'outOfOrder'
  | 'duplicate'
  | 'marked'
  | 'rcvNxt'
  | 'window'
  | 'rlwnd'
  | 'queuingDelay'
  | 'baseRtt'
  | 'target'
  | 'arrived';

export interface Span {
  start: number;
  end: number;
}

export interface Episode extends Span {
  kind: string;
  cwndBefore: number;
  ssthresh: number;
  /** Null if the episode never ended. */
  cwndAfter: number | null;
  /** Segments, by reason. */
  retransmitted: [reason: string, segments: number][];
  prrModes: string[];
  undoneBy: string | null;
}

export interface Moment {
  time: number;
  text: string;
}

/** One direction of one connection, with what each of its ends saw. It spans the time in which data moved. */
export interface Flow extends Span {
  name: string;
  from: string;
  to: string;
  /** Algorithms and negotiated options, in words. */
  settings: string[];
  outcome: string;
  bytes: number;
  /** 0 if the trace does not tell. */
  mss: number;
  series: Partial<Record<FlowSeriesName, PackedSeries>>;
  retransmissions: { reason: string; segments: number; series: PackedSeries }[];
  episodes: Episode[];
  /** rLEDBAT's phases, each from its start. */
  phases: Moment[];
  yielding: Span[];
  /** BBR's states, each from its start. */
  bbrStates: Moment[];
  /** Changes of state, probes and the like. */
  moments: Moment[];
}

export interface Run extends Span {
  title: string;
  file: string;
  /** Null for virtual time. */
  startedAt: string | null;
  records: number;
  warnings: string[];
  flows: Flow[];
  /** Of flows that were not traced, in bits a second. */
  rates: [name: string, series: PackedSeries][];
  queueBytes: [name: string, series: PackedSeries][];
  queueDelays: [name: string, series: PackedSeries][];
  drops: { reason: string; count: number; series: PackedSeries }[];
  labels: Moment[];
}
