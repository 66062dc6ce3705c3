import type { IpAddress } from '../wire/address.ts';
import type { Segment } from '../wire/segment.ts';
import { unwrap, wrap } from '../wire/sequence.ts';
import { segmentArrives } from './arrival.ts';
import type { ConnectionContext, ConnectionSetup, ConnectionUser, TcpErrorCode } from './context.ts';
import { Handshake } from './handshake.ts';
import { ConnectionCounters, type ConnectionInfo } from './info.ts';
import { checkInvariants, negotiated, snapshot } from './inspect.ts';
import { type TcpSettings, withStrict } from './options.ts';
import { sendAck, sendReset } from './output.ts';
import type { ConnectionParts } from './parts.ts';
import { Delivery } from './receive/delivery.ts';
import { Receiver, segmentsIn } from './receive/receiver.ts';
import type { BackgroundOptions } from './rledbat/types.ts';
import { Sender } from './send/sender.ts';
import { MAX_BURST } from './send/transmitter.ts';
import type { TcpState } from './state.ts';
import type { ChallengeBudget } from './tcb.ts';
import { Timers } from './timers.ts';
import { Timestamps } from './timestamps.ts';

/**
 * One TCP connection: the user's calls (RFC 9293 §3.10), the state, and the timers. Segments and timers only change
 * state and send; the user hears of it in `flush`, so no callback ever runs in the middle of protocol work.
 */
export class Connection implements ConnectionParts {
  readonly id: number;
  readonly localAddress: IpAddress;
  readonly localPort: number;
  readonly remoteAddress: IpAddress;
  readonly remotePort: number;
  readonly context: ConnectionContext<Connection>;
  readonly settings: TcpSettings;
  readonly counters = new ConnectionCounters();
  readonly timestamps: Timestamps;
  readonly sender: Sender;
  readonly receiver: Receiver;
  readonly timers: Timers = new Timers(this);

  state: TcpState = 'CLOSED';
  user: ConnectionUser | undefined = undefined;
  error: TcpErrorCode | undefined = undefined;
  /** An ICMP error, reported only if the connection then times out (RFC 9293 §3.9.2.2). */
  softError: TcpErrorCode | undefined = undefined;
  /** The user has let go; the connection finishes by itself. */
  orphaned = false;
  /** Whether data or a FIN is not yet acknowledged. */
  hasUndeliveredData = false;
  sack = false;
  windowScaling = false;
  ecn = false;
  dscp = 0;
  /** Until the connection is established. */
  handshake: Handshake | undefined;
  challenges: ChallengeBudget | undefined = undefined;

  /** The stack's own bookkeeping, kept here to save it a lookup for each packet. */
  stackFlags = 0;
  timerSlot = -1;
  timerDeadline = Infinity;

  readonly #delivery = new Delivery(this);
  #background: boolean | BackgroundOptions;

  constructor(context: ConnectionContext<Connection>, setup: ConnectionSetup, settings: TcpSettings) {
    this.id = setup.id;
    this.localAddress = setup.localAddress;
    this.localPort = setup.localPort;
    this.remoteAddress = setup.remoteAddress;
    this.remotePort = setup.remotePort;
    this.context = context;
    this.settings = settings;
    this.#background = settings.background;
    this.timestamps = new Timestamps(setup.timestampOffset);
    this.sender = new Sender(this, setup.iss);
    this.receiver = new Receiver(this);
    this.handshake = new Handshake(this, setup);
  }

  get isClosed(): boolean {
    return this.state === 'CLOSED' || this.state === 'TIME-WAIT';
  }

  get isReading(): boolean {
    return this.user !== undefined && !this.#delivery.paused;
  }

  // The user's calls.

  /** Copies what fits and returns the count. Nothing is sent before `push`. */
  write(data: Uint8Array, start = 0): number {
    const { buffer, scoreboard, congestion } = this.sender;
    if (this.isClosed) return 0;
    if (buffer.finished) throw new Error('A connection cannot be written to after shutdown.');
    if (!buffer.wasRefused) this.sender.checkIfAppLimited();
    return buffer.write(data, start, scoreboard.nxt, congestion.cwnd);
  }

  push(): void {
    if (this.isClosed) return;
    const now = this.context.now();
    this.#noteUndelivered(now);
    if (this.handshake) return;
    // Large writes come in runs. The end of each would be a small packet, so it waits for the next write or the flush.
    const more = this.sender.unsent >= MAX_BURST;
    this.sender.transmit(now, more);
    if (more || this.sender.hasRoomAgain) this.context.requestFlush(this);
    this.timers.schedule();
  }

  pause(): void {
    this.#delivery.paused = true;
  }

  resume(): void {
    if (!this.#delivery.paused) return;
    this.#delivery.paused = false;
    if (this.receiver.stream.unread > 0) this.context.requestFlush(this);
  }

  /** The user has ended, though it has more to write first. From now on a closed window is not waited out for ever. */
  willShutdown(): void {
    this.sender.endedAt = Math.min(this.sender.endedAt, this.context.now());
    this.timers.schedule();
  }

  /** CLOSE (§3.10.4): a FIN follows the data written so far. */
  shutdown(): void {
    if (this.isClosed || this.sender.buffer.finished) return;
    this.sender.buffer.finished = true;
    this.willShutdown();
    if (this.state === 'ESTABLISHED') this.enter('FIN-WAIT-1');
    else if (this.state === 'CLOSE-WAIT') this.enter('LAST-ACK');
    this.push();
  }

  /** As close(2). Unread data resets the connection, so that the peer learns of its loss (§3.6.1). */
  close(): void {
    if (this.orphaned) return;
    this.user = undefined;
    this.orphaned = true;
    if (this.isClosed || this.handshake || this.receiver.stream.unread > 0) {
      this.abort();
      return;
    }
    this.shutdown();
    if (this.state === 'FIN-WAIT-2') this.timers.limitFinWait();
    this.context.undeliveredChanged(this);
  }

  /** ABORT (§3.10.5). */
  abort(error: TcpErrorCode = 'ECONNABORTED'): void {
    if (!this.isClosed && this.state !== 'SYN-SENT') sendReset(this);
    if (this.isClosed && this.receiver.stream.unread > 0) this.error ??= error;
    this.#delivery.discardUnread();
    this.terminate(error);
  }

  setNoDelay(noDelay: boolean): void {
    this.sender.noDelay = noDelay;
    if (noDelay && this.sender.unsent > 0) this.push();
  }

  setKeepAlive(on: boolean, idle = 0, interval = 0, probes = 0): void {
    this.timers.setKeepAlive(on, idle, interval, probes);
  }

  setBackground(background: boolean | BackgroundOptions): void {
    const unchanged = background === this.#background;
    this.#background = background;
    if (unchanged || this.isClosed || this.handshake) return;
    const now = this.context.now();
    this.receiver.setBackground(withStrict(background, this.settings.strict));
    if (this.receiver.windowGrew) sendAck(this, now);
    this.timers.schedule();
  }

  info(): ConnectionInfo {
    return snapshot(this);
  }

  /** Throws if the connection's books do not add up. For tests and fuzzing. */
  checkInvariants(): void {
    checkInvariants(this);
  }

  // The stack's calls.

  /** Active OPEN (§3.10.1). */
  connect(): void {
    this.enter('SYN-SENT');
    this.handshake?.send(this.context.now());
    this.timers.schedule();
  }

  /** A SYN has reached a listener (§3.10.7.2). @param replied A SYN cookie has answered it already. */
  accept(syn: Segment, arrival: number, replied = false): void {
    this.counters.segmentsReceived++;
    this.handshake?.accept(syn, arrival, replied);
    this.timers.schedule();
  }

  receive(segment: Segment, arrival: number): void {
    if (this.isClosed) return;
    this.counters.segmentsReceived += segmentsIn(segment, Infinity);
    if (this.state === 'SYN-SENT') this.handshake?.receive(segment, arrival);
    else segmentArrives(this, segment, arrival);
    this.context.requestFlush(this);
  }

  /** Sends what a batch of segments has made possible, tells the user, and acknowledges last, with the freshest window. */
  flush(): void {
    const { receiver } = this;
    const now = this.context.now();
    this.#noteUndelivered(now);
    if (this.#isSynchronized) this.sender.transmit(now);
    try {
      this.#delivery.run(now);
    } finally {
      if (this.#isSynchronized && (receiver.acks.due || receiver.windowReopened)) sendAck(this, this.context.now());
      this.timers.schedule();
    }
  }

  onTimer(): void {
    if (!this.isClosed) this.timers.run(this.context.now());
  }

  /** Whether an ICMP error could be about a segment of ours (RFC 5927 §4.1). */
  isInFlight(seq: number): boolean {
    const { una, nxt } = this.sender.scoreboard;
    const position = unwrap(seq, this.sender.iss, una);
    return this.handshake ? position === 0 : position >= una && position < nxt;
  }

  /** Once synchronized, even a hard error is only noted (RFC 5927 §5.2). */
  onUnreachable(code: TcpErrorCode, hard: boolean): void {
    if (this.handshake && (hard || this.state === 'SYN-SENT')) this.terminate(code);
    else this.softError = code;
  }

  onPathMss(mss: number): void {
    const pathMss = Math.max(mss, this.context.limits.minimumMss);
    if (this.handshake) this.handshake.pathMss = Math.min(this.handshake.pathMss, pathMss);
    else this.sender.onTooBig(pathMss);
    this.context.requestFlush(this);
  }

  /** What TIME-WAIT needs, as on the wire. */
  timeWaitState(): TimeWaitState {
    const { sender, receiver, timestamps } = this;
    return {
      sndNxt: wrap(sender.scoreboard.nxt, sender.iss),
      rcvNxt: wrap(receiver.nxt, receiver.irs),
      window: Math.min(0xffff, receiver.window.size >> receiver.window.scale),
      timestamps: timestamps.enabled,
      tsRecent: timestamps.recent,
      timestampOffset: timestamps.offset,
    };
  }

  // For the parts of the connection.

  enter(state: TcpState): void {
    const previous = this.state;
    this.state = state;
    if (state === 'FIN-WAIT-2' && this.orphaned) this.timers.limitFinWait();
    this.context.trace?.(this, { type: 'state', state, ...(this.error && { error: this.error }) });
    if (this.isClosed) this.#release();
    this.context.stateChanged(this, previous);
  }

  establish(initialWindow: number, now: number): void {
    this.#delivery.connectPending = !this.handshake?.passive;
    this.handshake = undefined;
    this.sender.start(initialWindow, now);
    this.context.trace?.(this, { type: 'negotiated', ...negotiated(this) });
    this.receiver.setBackground(withStrict(this.#background, this.settings.strict));
    this.timers.keepalive?.restart(now);
    this.enter('ESTABLISHED');
    if (this.sender.buffer.finished && !this.isClosed) this.enter('FIN-WAIT-1');
  }

  /** Ends the connection without a word to the peer. */
  terminate(error: TcpErrorCode | undefined): void {
    if (!this.isClosed) {
      this.error = error;
      this.enter('CLOSED');
    }
    this.context.requestFlush(this);
  }

  timeOut(): void {
    this.terminate(this.softError ?? 'ETIMEDOUT');
  }

  get #isSynchronized(): boolean {
    return this.handshake === undefined && !this.isClosed;
  }

  #noteUndelivered(now: number): void {
    const pending = !this.isClosed && this.sender.isPending;
    if (pending === this.hasUndeliveredData) return;
    this.hasUndeliveredData = pending;
    if (pending) this.sender.onPending(now);
    this.context.undeliveredChanged(this);
  }

  /** Received data stays for the user to read. */
  #release(): void {
    this.sender.buffer.discard();
    if (this.orphaned || this.handshake) this.#delivery.discardUnread();
    this.#noteUndelivered(0);
  }
}

export interface TimeWaitState {
  readonly sndNxt: number;
  readonly rcvNxt: number;
  readonly window: number;
  readonly timestamps: boolean;
  readonly tsRecent: number;
  readonly timestampOffset: number;
}
