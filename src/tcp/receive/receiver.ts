import { CE, CWR, ECE, type Segment } from '../../wire/segment.ts';
import { wrap } from '../../wire/sequence.ts';
import { Rledbat } from '../rledbat/rledbat.ts';
import type { BackgroundOptions, RledbatEvent } from '../rledbat/types.ts';
import type { Tcb } from '../tcb.ts';
import { DelayedAck } from './delayed-ack.ts';
import { IncomingStream } from './incoming-stream.ts';
import { ReceiveSizing } from './receive-sizing.ts';
import { ReceiveWindow, receiveLimit } from './receive-window.ts';

/** While the stack is short of memory, the window closes once this many segments are unread. */
const SEGMENTS_UNDER_PRESSURE = 4;

/** The receiving half of a connection: passes data to its stream, and says what to acknowledge and advertise. */
export class Receiver {
  irs = 0;
  /** Last.ACK.sent (RFC 7323 §4.3). */
  lastAckSent = 1;
  readonly stream: IncomingStream;
  readonly window = new ReceiveWindow();
  readonly acks = new DelayedAck();
  rledbat: Rledbat | undefined = undefined;
  readonly #connection: Tcb;
  readonly #sizing: ReceiveSizing;
  /** ECE goes on every ACK until the sender answers with CWR (RFC 3168 §6.1.3). */
  #echoCongestion = false;

  constructor(connection: Tcb) {
    this.#connection = connection;
    this.stream = new IncomingStream(connection);
    this.#sizing = new ReceiveSizing(connection.settings.maxReceiveBuffer);
  }

  /** RCV.NXT. */
  get nxt(): number {
    return this.stream.nxt;
  }

  get deadline(): number {
    return Math.min(
      this.acks.deadline,
      this.stream.reassembly?.deadline ?? Infinity,
      this.rledbat?.deadline ?? Infinity,
    );
  }

  /** Data is taken up to here: beyond the advertised edge if the buffer has room, as is usual under rLEDBAT. */
  get limit(): number {
    return Math.max(this.window.edge, this.stream.taken + this.#sizing.size);
  }

  onTimer(now: number): void {
    if (now >= this.acks.deadline) this.acks.onTimer();
    if (this.rledbat && now >= this.rledbat.deadline) {
      this.rledbat.onTimer(now);
      if (!this.stream.finReceived) this.acks.due = true;
    }
    if (now >= this.deadline) this.stream.pruneIfStuck(now);
  }

  setBackground(background: boolean | BackgroundOptions): void {
    this.rledbat = undefined;
    if (!background) return;
    const connection = this.#connection;
    const { context, remoteAddress, sender, timestamps } = connection;
    const path = {
      context,
      remoteAddress,
      mss: sender.mss.full,
      timestamps: timestamps.enabled,
      rtt: sender.rtt.minRtt,
      trace: (event: RledbatEvent) => context.trace?.(connection, event),
      onTimestampsLost: () => connection.user?.onTimestampsLost?.(),
    };
    this.rledbat = new Rledbat(background === true ? {} : background, path);
  }

  /** Segment text and FIN (RFC 9293 §3.10.7.4, steps seven and eight). Returns whether to send an ACK this instant. */
  receive(segment: Segment, seq: number, now: number, echoedAt: number): boolean {
    const connection = this.#connection;
    const { payloadLength } = segment;
    const before = this.nxt;
    const hadGap = this.stream.hasGap;
    const congested = connection.ecn && this.#readEcn(segment);
    const newBytes = this.stream.add(segment, seq, this.limit, now);

    this.rledbat?.onReceived(now, segment, seq, newBytes, this.nxt);
    connection.context.trace?.(connection, {
      type: 'receive',
      seq,
      length: payloadLength,
      rcvNxt: this.nxt,
      duplicate: seq + segment.length <= before || (hadGap && newBytes === 0 && payloadLength > 0),
      ce: segment.ecn === CE,
    });

    // RFC 5681 §4.2: the sender's loss recovery runs on these ACKs, so they neither wait nor merge.
    if (seq !== before || hadGap || newBytes < payloadLength) {
      this.acks.onLoss();
      if (this.stream.unread === 0) this.#resize(now);
      return true;
    }
    const short = payloadLength < connection.sender.mss.full;
    if (!short) this.#sizing.onEcho(now, echoedAt);
    if (this.#ackWouldCancelDraining) {
      this.acks.onDataHeld(now);
    } else {
      this.acks.onData(now, segmentsIn(segment, connection.sender.mss.full), short);
      if (this.rledbat?.wantsAck) this.acks.due = true;
    }
    if (congested || this.stream.finReceived) this.acks.due = true;
    return false;
  }

  /** A segment with neither data nor FIN. Some senders put CWR on one. */
  receiveEmpty(segment: Segment, seq: number, now: number): void {
    if (segment.has(CWR)) this.#echoCongestion = false;
    this.rledbat?.onReceived(now, segment, seq, 0, this.nxt);
  }

  /** The next chunk for the user. There must be `unread` data. */
  take(now: number): Buffer {
    const chunk = this.stream.take();
    this.#resize(now);
    return chunk;
  }

  /** Whether the window has at least doubled, which is worth an ACK of its own: the sender may be waiting. */
  get windowReopened(): boolean {
    const remaining = this.window.remaining(this.nxt);
    // A sender that has sent nothing is not waiting, though the window of our SYN could not be scaled.
    if (this.nxt === 1 || this.stream.finReceived || 2 * remaining > this.#sizing.size) return false;
    const offer = this.#offer();
    return offer >= 2 * remaining && offer - remaining >= this.#leastIncrease;
  }

  /** Whether the right edge could move on by a segment. */
  get windowGrew(): boolean {
    return !this.stream.finReceived && this.#offer() - this.window.remaining(this.nxt) >= this.#leastIncrease;
  }

  /** Fills in the acknowledgment, window, ECN echo and up to `sackRoom` SACK blocks of a segment about to be sent. */
  acknowledge(segment: Segment, now: number, sackRoom: number): void {
    const { window } = this;
    const connection = this.#connection;
    const size = this.#offer();
    const previous = window.size;
    window.advertise(this.nxt, size);
    segment.ack = wrap(this.nxt, this.irs);
    segment.window = size >> window.scale;
    if (this.#echoCongestion) segment.flags |= ECE;
    if (connection.sack && this.stream.reassembly?.hasBlocks)
      this.stream.reassembly.report(segment, sackRoom, this.irs);
    this.lastAckSent = this.nxt;
    this.acks.onSent(now, segment.payloadLength > 0);
    const draining = size < previous && size - (this.rledbat?.window ?? 0) >= 1 << window.scale;
    this.rledbat?.onSent(now, segment, window.edge, draining);
    if (size !== previous) connection.context.trace?.(connection, { type: 'window', window: size });
  }

  /** The window is rounded up to the scale's step, so an ACK for less than a step cannot lower it (RFC 9840 §4.1.2). */
  get #ackWouldCancelDraining(): boolean {
    const step = 1 << this.window.scale;
    return this.nxt - this.lastAckSent < step && this.window.size - (this.rledbat?.window ?? Infinity) >= step;
  }

  /** Receiver-side silly window avoidance (RFC 9293 §3.8.6.2.2). */
  get #leastIncrease(): number {
    return Math.min(this.#sizing.size / 2, this.#connection.sender.mss.full);
  }

  #offer(): number {
    const { context, sender, settings } = this.#connection;
    const { unread } = this.stream;
    const { size } = this.#sizing;
    let fcwnd = Math.min(size, receiveLimit(settings, sender.rtt.minRtt, sender.mss.full)) - unread;
    if (unread > 0 && context.buffers.underPressure)
      fcwnd = Math.min(fcwnd, SEGMENTS_UNDER_PRESSURE * sender.mss.full - unread);
    if (unread > 0 && fcwnd - this.window.remaining(this.nxt) < this.#leastIncrease) fcwnd = 0;
    return this.window.offer(this.nxt, fcwnd, this.rledbat?.window ?? Infinity, 2 * size - unread);
  }

  /** Data behind a loss counts as read, as the user is not what holds it up; but no more of it than was really read. */
  #resize(now: number): void {
    const { context, sender } = this.#connection;
    const { arrived, unread, taken } = this.stream;
    if (context.buffers.underPressure) return;
    this.#sizing.onProgress(now, Math.min(arrived - unread, 2 * taken), sender.rtt.srtt);
  }

  /** Returns whether the sender needs to hear from us without delay. */
  #readEcn(segment: Segment): boolean {
    if (segment.has(CWR)) this.#echoCongestion = false;
    if (segment.ecn === CE) this.#echoCongestion = true;
    return segment.ecn === CE || segment.has(CWR);
  }
}

/** How many segments on the wire a possibly merged one stands for. */
export function segmentsIn(segment: Segment, mss: number): number {
  return Math.ceil(segment.payloadLength / (segment.segmentSize || mss)) || 1;
}
