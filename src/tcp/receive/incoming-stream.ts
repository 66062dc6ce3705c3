import { FIN, type Segment } from '../../wire/segment.ts';
import { ReceiveBuffer } from '../buffers/receive-buffer.ts';
import type { Tcb } from '../tcb.ts';
import { Reassembly } from './reassembly.ts';

/** While memory is short, data out of order may reach only this many times as far ahead as the peer has sent in all. */
const REACH_UNDER_PRESSURE = 4;

/** Puts the peer's bytes and its FIN in order, and holds them until the user takes them. */
export class IncomingStream {
  /** RCV.NXT. The peer's SYN is position 0. */
  nxt = 1;
  /** Bytes received, in order or not. */
  arrived = 0;
  /** Made at the first gap or duplicate: most connections never see one. */
  reassembly: Reassembly | undefined = undefined;
  readonly #connection: Tcb;
  readonly #buffer: ReceiveBuffer;
  /** The position of the peer's FIN, once seen. */
  #fin = Infinity;

  constructor(connection: Tcb) {
    this.#connection = connection;
    this.#buffer = new ReceiveBuffer(connection.context.buffers);
  }

  get finReceived(): boolean {
    return this.nxt > this.#fin;
  }

  /** The user has taken everything below this position. */
  get taken(): number {
    return this.#buffer.taken;
  }

  /** Bytes in order that the user has not taken. */
  get unread(): number {
    return this.#dataEnd - this.#buffer.taken;
  }

  get hasGap(): boolean {
    return this.reassembly !== undefined && this.reassembly.held.size > 0;
  }

  /** Takes in what lies below `limit`. Returns how many bytes were new. */
  add(segment: Segment, seq: number, limit: number, now: number): number {
    const end = seq + segment.payloadLength;
    if (seq < this.nxt || this.hasGap) this.noteDuplicate(seq, seq + segment.length);
    const newBytes = this.#store(segment, seq, Math.min(end, limit, this.#fin));
    this.arrived += newBytes;
    if (segment.has(FIN) && end <= limit) this.#noteFin(end);
    if (this.nxt === this.#fin) this.nxt++;
    this.reassembly?.watch(now);
    return newBytes;
  }

  /** Reports in the next ACK whatever part of this range we had already. */
  noteDuplicate(start: number, end: number): void {
    if (start >= 1) this.#gaps().noteDuplicate(start, end, this.nxt);
  }

  /** The next chunk for the user. There must be `unread` data. */
  take(): Buffer {
    return this.#buffer.take(this.#dataEnd);
  }

  discard(): void {
    this.#buffer.discard(this.#dataEnd);
  }

  /** When memory is short, data behind a gap that is never filled is given up (RFC 2018 §8). */
  pruneIfStuck(now: number): void {
    const { context } = this.#connection;
    if (!this.reassembly?.isStuck(now) || !context.buffers.underPressure) return;
    context.drop('memoryLimit');
    this.reassembly = undefined;
    this.#fin = Infinity;
    this.#buffer.discardAbove(this.nxt);
    this.arrived = this.nxt - 1;
  }

  get #dataEnd(): number {
    return Math.min(this.nxt, this.#fin);
  }

  #gaps(): Reassembly {
    this.reassembly ??= new Reassembly();
    return this.reassembly;
  }

  #store(segment: Segment, seq: number, wantedEnd: number): number {
    const { context, counters, isReading } = this.#connection;
    const start = Math.max(seq, this.nxt);
    if (wantedEnd <= start) return 0;
    if (start > this.nxt && !this.#mayHold(start, wantedEnd)) {
      context.drop('outOfOrderLimit');
      return 0;
    }
    const from = segment.payloadStart + (start - seq);
    const end = start + this.#buffer.store(start, segment, from, wantedEnd - start, this.nxt, isReading);
    if (end < wantedEnd) context.drop('memoryLimit');
    if (end === start) return 0;
    if (start > this.nxt) return this.#gaps().hold(start, end);

    const gaps = this.hasGap ? this.reassembly : undefined;
    const newBytes = gaps ? gaps.held.add(start, end) : end - start;
    this.nxt = gaps ? gaps.advance(end) : end;
    counters.bytesReceived += this.#dataEnd - start;
    return newBytes;
  }

  #mayHold(start: number, end: number): boolean {
    const { buffers, limits } = this.#connection.context;
    // The buffer spans the gap too, so one byte far ahead would cost us a whole window.
    if (buffers.underPressure && end - this.nxt > REACH_UNDER_PRESSURE * (this.arrived + end - start)) return false;
    const { held } = this.#gaps();
    return held.size < limits.outOfOrderRanges || held.touches(start, end);
  }

  /** The first FIN within the window stands, unless data is known to lie beyond it. */
  #noteFin(position: number): void {
    if (this.#fin !== Infinity || position < this.nxt) return;
    if (this.hasGap && this.#gaps().held.nextPresent(position) < Infinity) return;
    this.#fin = position;
    // The FIN is SACKed too, or a tail loss probe that is only a FIN would tell the sender nothing.
    if (position > this.nxt) this.#gaps().hold(position, position + 1);
  }
}
