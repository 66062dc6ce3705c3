/** A connection's window, in bytes, and what is known of its path, in milliseconds. */
export interface CongestionWindow {
  cwnd: number;
  ssthresh: number;
  readonly smss: number;
  /** 0 until the first sample. */
  readonly srtt: number;
  readonly minRtt: number;
  /** In bytes a millisecond. Once set, it holds in loss recovery too. Undefined leaves pacing to the stack. */
  pacingRate?: number | undefined;
}

/** How fast the path delivered while the newest data of an ACK was in flight (draft-ietf-ccwg-bbr §4.1). */
export interface RateSample {
  /** In bytes a millisecond: `delivered` over `interval`, or 0 if this ACK gives no sound measure. */
  readonly deliveryRate: number;
  readonly delivered: number;
  readonly interval: number;
  /** The program had nothing to send for a time, so the path may be faster. */
  readonly isAppLimited: boolean;
  /** Bytes in flight when that data was sent, and bytes marked lost since. */
  readonly txInFlight: number;
  readonly lost: number;
}

/** One acknowledgment. The object is reused: copy what you keep. */
export interface AckSample {
  readonly now: number;
  /** Bytes newly acknowledged, cumulatively or selectively. */
  readonly delivered: number;
  /** The round-trip time that this ACK measured, or -1. */
  readonly rtt: number;
  /** Whether this ACK is the first of a new round trip. */
  readonly newRound: boolean;
  /** Whether cwnd is what limited the sender lately. If not, cwnd should not grow (RFC 9438 §5.8). */
  readonly cwndLimited: boolean;
  /** The stack gives it to every controller of yours. Reno and CUBIC go without. */
  readonly rate?: RateSample | undefined;
}

export interface CongestionEvent {
  readonly now: number;
  readonly cause: 'loss' | 'ecn' | 'timeout';
  /** Bytes outstanding, without those that Limited Transmit sent beyond cwnd (RFC 5681 §3.2). */
  readonly flightSize: number;
}

/**
 * Decides how cwnd grows, and where a reduction should end. The stack carries the reduction out, and keeps cwnd
 * finite and at least one segment whatever a controller does.
 */
export interface CongestionController {
  readonly name: string;
  /** Grows `window.cwnd`. Called for each ACK that shows progress, except while cwnd is being reduced. */
  onAck(window: CongestionWindow, ack: AckSample): void;
  /** Returns the new ssthresh. Called at most once a round trip. */
  onCongestion(window: Readonly<CongestionWindow>, event: CongestionEvent): number;
  /**
   * Data sent during fast recovery was lost too. True starts a new episode, and `onCongestion` follows (RFC 9937 §6.1).
   * Otherwise PRR's reduction bound alone holds the sender back, as in Linux.
   */
  wantsNewEpisode?(window: Readonly<CongestionWindow>): boolean;
  /** The latest reduction was needless, and the stack has restored cwnd and ssthresh. */
  onUndo?(): void;
  /** Sending resumes after this many milliseconds with nothing in flight. */
  onIdle?(duration: number): void;
}
