import type { IpAddress } from '../wire/address.ts';
import type { Segment } from '../wire/segment.ts';
import type { BufferPool } from './buffers/buffer-pool.ts';
import type { ConnectionEvent } from './events.ts';
import type { Peers } from './rledbat/peers.ts';
import type { TcpState } from './state.ts';

export interface Endpoints {
  readonly localAddress: IpAddress;
  readonly localPort: number;
  readonly remoteAddress: IpAddress;
  readonly remotePort: number;
  /** For the IP header (RFC 2474 §3). */
  readonly dscp?: number;
}

/** What the stack chooses for a new connection. */
export interface ConnectionSetup extends Endpoints {
  /** Unique within the stack; names the connection in traces. */
  readonly id: number;
  readonly iss: number;
  /** TSval is `floor(now) + timestampOffset`, modulo 2^32 (RFC 7323 §7.1). */
  readonly timestampOffset: number;
  /** The link's MTU less the IP and TCP headers: the MSS that we announce. */
  readonly linkMss: number;
  /** The same for the path, as far as the stack knows it. */
  readonly pathMss: number;
}

/** Bounds on what one peer can make one connection hold or do. */
export interface ConnectionLimits {
  readonly outOfOrderRanges: number;
  readonly scoreboardRanges: number;
  readonly minimumMss: number;
  readonly challengeAcksPerSecond: number;
  /** Milliseconds for which a connection that has nothing left to send but cannot progress is kept. */
  readonly lingerTimeout: number;
}

export type TcpDropReason =
  | 'outOfWindow'
  | 'paws'
  | 'badAck'
  | 'badReset'
  | 'badSyn'
  | 'noAckFlag'
  | 'badSack'
  | 'challengeAckLimit'
  | 'outOfOrderLimit'
  | 'scoreboardLimit'
  | 'memoryLimit';

/** What a connection needs from the stack around it. All times are milliseconds on one monotonic clock. */
export interface ConnectionContext<Connection> {
  now(): number;
  /** From 0 up to 1. */
  random(): number;
  /** When the process last came back from a pause. A delay measured across that moment is too large. */
  readonly lastStall: number;
  /** How long that pause was, or what remains of a longer one just before it. */
  readonly stallLength: number;
  readonly limits: ConnectionLimits;
  readonly buffers: BufferPool;
  readonly peers: Peers;
  /** Undefined when nobody listens, so that `trace?.(...)` builds no event. */
  trace?(connection: Connection, event: ConnectionEvent): void;
  /** Sends a segment, whose ports are set. One with a `segmentSize` is cut up by the link or the stack. */
  transmit(endpoints: Endpoints, segment: Segment): void;
  /** The most data that one `transmit` should carry, where the link takes more than an IP packet can hold. */
  largestBurst?(endpoints: Endpoints): number;
  /** False while the link is full; the stack then calls `connection.flush()` once it has room. */
  mayTransmit(connection: Connection): boolean;
  /** Asks for one call of `connection.flush()` when the current batch of packets ends, or soon if there is none. */
  requestFlush(connection: Connection): void;
  /** Asks for `connection.onTimer()` no later than `deadline`. Calls that come early or needlessly are harmless. */
  wakeAt(connection: Connection, deadline: number): void;
  /** After CLOSED or TIME-WAIT the connection wants no more segments or timers. */
  stateChanged(connection: Connection, previous: TcpState): void;
  /** `connection.hasUndeliveredData` has changed. */
  undeliveredChanged(connection: Connection): void;
  drop(reason: TcpDropReason): void;
}

export type TcpErrorCode =
  | 'ECONNREFUSED'
  | 'ECONNRESET'
  | 'ECONNABORTED'
  | 'EPIPE'
  | 'ETIMEDOUT'
  | 'EHOSTUNREACH'
  | 'ENETUNREACH'
  | 'ENETDOWN'
  | 'ENOBUFS';

/** The program's end of a connection. Any of these may call back into the connection. */
export interface ConnectionUser {
  onConnect(): void;
  /** The chunk is the user's to keep. Return false to get no more until `connection.resume()`. */
  onData(chunk: Buffer): boolean;
  /** The peer's FIN, after the last of its data. */
  onEnd(): void;
  /** After `write` took less than it was offered: there is room again, or the connection has closed with data unread. */
  onWritable(): void;
  /** A background download no longer gets the timestamps that were agreed. This one must not call back. */
  onTimestampsLost?(): void;
  /** The last call, once all data has been read. Without an error, both directions ended and all our data was acknowledged. */
  onClose(error: TcpErrorCode | undefined): void;
}
