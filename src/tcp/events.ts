import type { RledbatEvent } from './rledbat/types.ts';
import type { TcpState } from './state.ts';

/** Why data was sent again: what declared it lost, or the probe that it served as. */
export type RetransmitReason = 'rack' | 'dupthresh' | 'partial-ack' | 'rto' | 'tlp' | 'reneging' | 'mtu';

/** `fast` and `timeout` repair loss. `ecn` and `probe` (a loss that a tail loss probe repaired) only reduce cwnd. */
export type EpisodeKind = 'fast' | 'timeout' | 'ecn' | 'probe';

export type UndoReason = 'dsack' | 'timestamps' | 'f-rto';

export type BbrState =
  'Startup' | 'Drain' | 'ProbeBW_DOWN' | 'ProbeBW_CRUISE' | 'ProbeBW_REFILL' | 'ProbeBW_UP' | 'ProbeRTT';

/** BBR's view of the path. Rates are bits of data a second. */
export interface BbrInfo {
  readonly state: BbrState;
  readonly bandwidth: number;
  readonly pacingRate: number;
  /** The least of the last 10 s; null until measured. */
  readonly minRtt: number | null;
}

export interface Negotiated {
  /** SMSS: data bytes in a full segment, after options. */
  readonly mss: number;
  readonly sack: boolean;
  readonly timestamps: boolean;
  readonly windowScaling: boolean;
  readonly ecn: boolean;
}

export interface PrrState {
  readonly recoverFs: number;
  readonly delivered: number;
  readonly out: number;
  readonly mode: 'proportional' | 'crb' | 'ssrb';
}

/**
 * What a connection tells a tracer. Sizes are bytes, times milliseconds. Sequence numbers count from the SYN, which
 * is 0, and do not wrap. `ssthresh` is null until the first reduction.
 */
export type ConnectionEvent =
  | { type: 'state'; state: TcpState; error?: string }
  | ({ type: 'negotiated' } & Negotiated)
  | { type: 'send'; seq: number; length: number }
  | { type: 'retransmit'; seq: number; length: number; reason: RetransmitReason }
  | {
      /** An ACK arrived. The values are those after it and before anything is sent in reply. */
      type: 'ack';
      ack: number;
      /** Left and right edge of each block in turn. */
      sack: number[];
      dsack: boolean;
      window: number;
      cwnd: number;
      ssthresh: number | null;
      inflight: number;
      rtt: number | null;
      srtt: number;
      prr?: PrrState;
    }
  | { type: 'episode-start'; kind: EpisodeKind; cwnd: number; ssthresh: number }
  | { type: 'episode-end'; kind: EpisodeKind; cwnd: number }
  | { type: 'undo'; reason: UndoReason; cwnd: number }
  | ({ type: 'bbr' } & BbrInfo)
  | { type: 'reordering'; window: number }
  | { type: 'probe'; kind: 'tail-loss' | 'zero-window' | 'keepalive' | 'mtu' }
  | { type: 'mss'; mss: number; cause: 'icmp' | 'black-hole' | 'probe' }
  | {
      /** Data arrived. `rcvNxt` is the value after it. */
      type: 'receive';
      seq: number;
      length: number;
      rcvNxt: number;
      duplicate: boolean;
      ce: boolean;
    }
  | { type: 'window'; window: number }
  | RledbatEvent;
