import { NO_BYTES, type Segment } from '../../wire/segment.ts';
import type { BufferPool } from './buffer-pool.ts';

/** Every connection gets this much even from an exhausted pool, so that each can make progress. */
const LEAST_CAPACITY = 4096;
/** A larger ring shrinks once it is mostly empty: its laps would pass through memory that no cache holds. */
const CACHED_CAPACITY = 1024 * 1024;

/** Holds the one segment in each lap of a ring that straddles its end. */
const seam = Buffer.allocUnsafeSlow(65536);

/** Part of a byte stream, addressed by stream position. It grows and shrinks on demand, and holds no memory while empty. */
export class ByteRing {
  /** The first position held. */
  start: number;
  /** One past the highest position written. There may be holes below it. */
  end: number;
  readonly #pool: BufferPool;
  #bytes: Buffer = NO_BYTES;
  /** A position that maps to index 0. */
  #origin = 0;

  constructor(pool: BufferPool, start: number) {
    this.#pool = pool;
    this.start = start;
    this.end = start;
  }

  get isEmpty(): boolean {
    return this.start === this.end;
  }

  /** Stores as much as memory allows, and returns that count. */
  write(position: number, source: Uint8Array, from: number, length: number): number {
    const needed = position + length - this.start;
    if (needed > this.#bytes.length) this.#grow(needed);
    const bytes = this.#bytes;
    const count = Math.min(length, this.start + bytes.length - position);
    if (count <= 0) return 0;
    const index = this.#indexOf(position);
    const beforeEnd = Math.min(count, bytes.length - index);
    copyBytes(source, from, beforeEnd, bytes, index);
    if (beforeEnd < count) copyBytes(source, from + beforeEnd, count - beforeEnd, bytes, 0);
    this.end = Math.max(this.end, position + count);
    return count;
  }

  copyTo(target: Buffer, position: number, length: number): void {
    const index = this.#indexOf(position);
    const beforeEnd = Math.min(length, this.#bytes.length - index);
    copyBytes(this.#bytes, index, beforeEnd, target, 0);
    if (beforeEnd < length) copyBytes(this.#bytes, 0, length - beforeEnd, target, beforeEnd);
  }

  /** How far it is from `position` to where the ring wraps. */
  inOnePiece(position: number): number {
    return this.#bytes.length - this.#indexOf(position);
  }

  /** Makes these bytes the segment's payload. Unless they lie in one piece they are copied, and must fit the seam. */
  lend(segment: Segment, position: number, length: number): void {
    const index = this.#indexOf(position);
    const straddles = index + length > this.#bytes.length;
    if (straddles) this.copyTo(seam, position, length);
    segment.payload = straddles ? seam : this.#bytes;
    segment.payloadStart = straddles ? 0 : index;
    segment.payloadLength = length;
  }

  discardTo(position: number): void {
    this.start = position;
    if (position >= this.end) {
      this.end = position;
      this.#replace(NO_BYTES);
    } else if (this.#bytes.length > CACHED_CAPACITY && this.end - position <= this.#bytes.length / 8) {
      this.#moveTo(Math.max(CACHED_CAPACITY, this.#bytes.length / 4));
    }
  }

  /** Forgets everything from `position` on. */
  truncate(position: number): void {
    this.end = Math.max(this.start, Math.min(this.end, position));
    if (this.isEmpty) this.#replace(NO_BYTES);
  }

  #indexOf(position: number): number {
    return (position - this.#origin) & (this.#bytes.length - 1);
  }

  #grow(needed: number): void {
    const current = this.#bytes.length;
    let capacity = Math.max(LEAST_CAPACITY, 2 ** (32 - Math.clz32(needed - 1)));
    while (capacity > LEAST_CAPACITY && capacity > current && !this.#pool.hasRoomFor(capacity - current)) capacity /= 2;
    if (capacity > current) this.#moveTo(capacity);
  }

  #moveTo(capacity: number): void {
    const bytes = this.#pool.take(capacity);
    if (!this.isEmpty) this.copyTo(bytes, this.start, this.end - this.start);
    this.#replace(bytes);
  }

  #replace(bytes: Buffer): void {
    if (this.#bytes !== NO_BYTES) this.#pool.give(this.#bytes);
    this.#bytes = bytes;
    this.#origin = this.start;
  }
}

export function copyBytes(source: Uint8Array, from: number, length: number, target: Uint8Array, at: number): void {
  target.set(length === source.length ? source : new Uint8Array(source.buffer, source.byteOffset + from, length), at);
}
