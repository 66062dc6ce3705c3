import type { BbrInfo, Negotiated } from './events.ts';
import type { BackgroundInfo } from './rledbat/types.ts';
import type { TcpState } from './state.ts';

/** Totals over a connection's life. Segments are counted as on the wire, whatever offload merged. */
export class ConnectionCounters {
  segmentsSent = 0;
  segmentsReceived = 0;
  /** Data bytes, retransmissions included. */
  bytesSent = 0;
  bytesRetransmitted = 0;
  /** Data bytes received in order. */
  bytesReceived = 0;
  /** Segments sent again. */
  retransmissions = 0;
  fastRecoveries = 0;
  timeouts = 0;
  tailLossProbes = 0;
  ecnReductions = 0;
  /** Reductions taken back because nothing had been lost. */
  undos = 0;
}

/** A snapshot of one connection. Sizes are bytes, times milliseconds. */
export interface ConnectionInfo extends Readonly<ConnectionCounters>, Negotiated {
  readonly state: TcpState;
  readonly congestionControl: string;
  /** Null with another controller, and until the connection is established. */
  readonly bbr: BbrInfo | null;
  readonly cwnd: number;
  /** Infinity until slow start first ends, and always with BBR. */
  readonly ssthresh: number;
  readonly inflight: number;
  readonly bytesAcked: number;
  /** Smoothed; null until measured. */
  readonly rtt: number | null;
  readonly minRtt: number | null;
  readonly rto: number;
  readonly sendWindow: number;
  readonly receiveWindow: number;
  /** These two repeat `background`, and are null on a foreground connection. */
  readonly rlwnd: number | null;
  readonly queuingDelay: number | null;
  readonly background: BackgroundInfo | null;
}
