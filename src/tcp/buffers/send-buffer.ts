import type { Segment } from '../../wire/segment.ts';
import type { BufferPool } from './buffer-pool.ts';
import { ByteRing } from './byte-ring.ts';

/** Bounds on the data that waits to be sent. What is in flight comes on top, so the buffer grows with the path. */
const LEAST_BACKLOG = 128 * 1024;
const MOST_BACKLOG = 1024 * 1024;
const BACKLOG_UNDER_PRESSURE = 16 * 1024;

/** The user's data, from SND.UNA to the last byte written. */
export class SendBuffer {
  /** The user has no more: a FIN follows the data. */
  finished = false;
  /** The user was refused, and waits to hear of room. */
  starved = false;
  /** The last write was cut short, so the user has more, whether or not it has heard of room. */
  wasRefused = false;
  /** Where the ring began when the pool had no memory for it. Only an ACK makes room then. */
  #refusedAt = -1;
  readonly #ring: ByteRing;
  readonly #pool: BufferPool;
  readonly #max: number;

  constructor(pool: BufferPool, max: number) {
    this.#ring = new ByteRing(pool, 1);
    this.#pool = pool;
    this.#max = max;
  }

  /** One past the last byte written: the position of the FIN. */
  get end(): number {
    return this.#ring.end;
  }

  get isEmpty(): boolean {
    return this.#ring.isEmpty;
  }

  /** Copies what fits and returns the count. */
  write(data: Uint8Array, from: number, sndNxt: number, cwnd: number): number {
    const offered = data.length - from;
    const length = Math.min(offered, this.#room(sndNxt, cwnd));
    const count = length > 0 ? this.#ring.write(this.end, data, from, length) : 0;
    this.starved = this.wasRefused = count < offered;
    this.#refusedAt = count < length ? this.#ring.start : -1;
    return count;
  }

  /** Whether there is enough room after a refusal to be worth the user's while. */
  hasRoomAgain(sndNxt: number, cwnd: number): boolean {
    if (!this.starved || this.#ring.start === this.#refusedAt) return false;
    return this.#room(sndNxt, cwnd) >= Math.min(this.#backlog(cwnd) / 2, this.#max / 4);
  }

  inOnePiece(position: number): number {
    return this.#ring.inOnePiece(position);
  }

  lend(segment: Segment, position: number, length: number): void {
    this.#ring.lend(segment, position, length);
  }

  acknowledge(sndUna: number): void {
    this.#ring.discardTo(Math.min(sndUna, this.end));
  }

  discard(): void {
    this.#ring.discardTo(this.end);
  }

  #backlog(cwnd: number): number {
    if (this.#pool.underPressure) return BACKLOG_UNDER_PRESSURE;
    return Math.min(Math.max(Math.floor(cwnd), LEAST_BACKLOG), MOST_BACKLOG);
  }

  #room(sndNxt: number, cwnd: number): number {
    return Math.min(sndNxt + this.#backlog(cwnd), this.#ring.start + this.#max) - this.end;
  }
}
