import type { Segment } from '../wire/segment.ts';
import type { SendBuffer } from './buffers/send-buffer.ts';
import type { Congestion } from './congestion/congestion.ts';
import type { ConnectionContext, ConnectionUser, Endpoints, TcpErrorCode } from './context.ts';
import type { ConnectionCounters } from './info.ts';
import type { TcpSettings } from './options.ts';
import type { Scoreboard } from './recovery/scoreboard.ts';
import type { PathMss } from './send/path-mss.ts';
import type { RttEstimator } from './send/rtt.ts';
import type { SendWindow } from './send/send-window.ts';
import type { TcpState } from './state.ts';
import type { Timestamps } from './timestamps.ts';

/**
 * The transmission control block (RFC 9293 §3.3.1): a `Connection` as its two halves see it. Each sees the variables
 * of the other, and not the class, so imports run one way.
 */
export interface Tcb extends Endpoints {
  readonly context: ConnectionContext<Tcb>;
  readonly settings: TcpSettings;
  readonly counters: ConnectionCounters;
  readonly timestamps: Timestamps;
  readonly sender: SendVariables;
  readonly receiver: ReceiveVariables;
  readonly state: TcpState;
  readonly isClosed: boolean;
  readonly isReading: boolean;
  readonly orphaned: boolean;
  readonly error: TcpErrorCode | undefined;
  softError: TcpErrorCode | undefined;
  user: ConnectionUser | undefined;
  sack: boolean;
  windowScaling: boolean;
  ecn: boolean;
  challenges: ChallengeBudget | undefined;

  push(): void;
  abort(error?: TcpErrorCode): void;
  enter(state: TcpState): void;
  establish(initialWindow: number, now: number): void;
  terminate(error: TcpErrorCode | undefined): void;
  timeOut(): void;
}

/** Of `Sender`. */
export interface SendVariables {
  readonly iss: number;
  readonly buffer: SendBuffer;
  readonly window: SendWindow;
  readonly mss: PathMss;
  readonly rtt: RttEstimator;
  readonly scoreboard: Scoreboard;
  readonly congestion: Congestion;
  readonly unsent: number;
  readonly acceptablePosition: number;
  readonly usesEcn: boolean;
}

/** Of `Receiver`. */
export interface ReceiveVariables {
  readonly irs: number;
  readonly nxt: number;
  acknowledge(segment: Segment, now: number, sackRoom: number): void;
}

/** How many challenge ACKs were asked for in the latest second that had any. */
export interface ChallengeBudget {
  second: number;
  used: number;
}
