export interface BackgroundOptions {
  /** Default `ebb`, our own. `ledbat++` and `ledbat` run as they are published. */
  controller?: 'ebb' | 'ledbat++' | 'ledbat';
  /** The queuing delay to aim for, in milliseconds. By default `ebb` adapts it to the path. */
  target?: number;
  /** Makes `ledbat++` the default controller. Default false. */
  strict?: boolean;
}

/** Sizes in bytes, times in milliseconds; null until measured. */
export interface BackgroundInfo {
  readonly rlwnd: number;
  readonly queuingDelay: number | null;
  readonly baseRtt: number | null;
  readonly target: number;
  /** Whether the download is holding back for other traffic. */
  readonly yielding: boolean;
  /** Set if the sender has no timestamps: says what is done instead. */
  readonly fallback?: string;
}

export type Phase = 'slow-start' | 'avoidance' | 'slowdown' | 'yielding' | 'trial';

export type RledbatEvent = { type: 'rledbat'; phase: string } & BackgroundInfo;

/** What a governor knows of its connection. */
export interface GovernedPath {
  /** The size of the sender's full segments. It may change. */
  readonly mss: number;
  /** The RTT to assume until one is measured, or 0. */
  readonly rtt: number;
}

/** Times one segment, in milliseconds. Infinity stands for a delay that it does not show. */
export interface DelaySample {
  readonly rtt: number;
  /** The delay on the way here plus the least on the way back, so that it compares with an RTT. */
  readonly oneWay: number;
  /** The RTT without its queue on the way back, as far as no error of the sender's clock can explain that. */
  readonly clearRtt: number;
  /** Not if it is of a short segment, which crosses a slow link sooner. */
  readonly mayLowerBase: boolean;
}

/** Turns one connection's measurements into RLWND (RFC 9840 §4), whether our stack took them or the kernel did. */
export interface Governor {
  /** RLWND. Less than a segment means a segment in some rounds only. */
  readonly window: number;
  /** The length of a round: the current RTT, or more. */
  readonly round: number;
  readonly phase: Phase;
  /** Call before `onData` for the same segment. */
  onDelay(now: number, sample: DelaySample): void;
  /** New data has arrived. Returns whether it ended a round. */
  onData(now: number, bytes: number): boolean;
  /** A retransmission or an ECN mark. */
  onCongestion(now: number): void;
  /** The process did not run for so long, which says nothing of the path. */
  onStall(length: number): void;
  info(): BackgroundInfo;
}
