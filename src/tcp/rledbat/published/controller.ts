import type { Phase } from '../types.ts';

/** What the receiver has measured, in bytes and milliseconds. */
export interface PathEstimate {
  /** The size of the sender's full segments. */
  readonly mss: number;
  readonly baseRtt: number;
  /** The length of a round: the current RTT, but never less than a tick of our timestamp clock. */
  readonly round: number;
  readonly queuingDelay: number;
  readonly target: number;
  /** The bytes that arrived in the last round: a receiver's view of the sender's flight size. */
  readonly flightSize: number;
}

/** A less-than-best-effort congestion controller (RFC 9840 §4), which reads a `PathEstimate` and computes RLWND. */
export interface BackgroundController {
  readonly window: number;
  readonly phase: Phase;
  /** New data has arrived, and the estimate is fresh. */
  onData(now: number, bytes: number): void;
  /** A retransmission or an ECN mark. Called at most once a round. */
  onCongestion(now: number): void;
  /** Data arrives again after a silence, so the window says little about the path. */
  onIdle(): void;
}
