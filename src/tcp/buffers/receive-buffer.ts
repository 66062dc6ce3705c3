import { allocate } from '../../wire/large-buffers.ts';
import type { Segment } from '../../wire/segment.ts';
import type { BufferPool } from './buffer-pool.ts';
import { ByteRing, copyBytes } from './byte-ring.ts';

/** The largest chunk that the user gets, as from `node:net`. */
const MAX_CHUNK = 65536;
/** A chunk of its own saves a segment one copy. Any of this size gets one, and so does the first of a batch. */
const OWN_CHUNK = 8192;
/** One of this size wastes so little of its buffer that it may wait there, even for a user who has paused. */
const FULL_CHUNK = 56 * 1024;

/** Received data that the user has not taken yet, in order or not. */
export class ReceiveBuffer {
  /** The user has taken everything below this position. */
  taken = 1;
  /** Data in order that precedes the ring's. */
  readonly #chunks: Buffer[] = [];
  readonly #ring: ByteRing;
  readonly #pool: BufferPool;

  constructor(pool: BufferPool) {
    this.#ring = new ByteRing(pool, 1);
    this.#pool = pool;
  }

  /** Copies what memory allows, and returns that count. The data is complete up to `nxt`. */
  store(position: number, segment: Segment, from: number, length: number, nxt: number, userIsReading: boolean): number {
    const ring = this.#ring;
    if (length >= FULL_CHUNK && position === nxt && position === ring.end) this.#emptyRing();
    const ownChunk = (length >= OWN_CHUNK || this.#chunks.length === 0) && this.#pool.hasRoomFor(length);
    if ((!userIsReading && length < FULL_CHUNK) || !ownChunk || !ring.isEmpty || position !== ring.start) {
      return ring.write(position, segment.payload, from, length);
    }
    this.#chunks.push(chunkOf(segment, from, length));
    this.#pool.used += length;
    ring.discardTo(position + length);
    return length;
  }

  /** The next chunk, given that the data is complete up to `end`, which must lie beyond `taken`. */
  take(end: number): Buffer {
    const chunk = this.#takeOwnChunk() ?? this.#takeFromRing(end);
    this.taken += chunk.length;
    return chunk;
  }

  /** Drops everything, as if the user had taken it up to `end`. */
  discard(end: number): void {
    this.taken = end;
    while (this.#takeOwnChunk());
    this.#ring.discardTo(Math.max(end, this.#ring.end));
  }

  /** Drops the data out of order, given that it is complete up to `end`. */
  discardAbove(end: number): void {
    this.#ring.truncate(end);
  }

  /** Otherwise, for a user who stays behind, one small segment would send all that follows it through the ring. */
  #emptyRing(): void {
    const ring = this.#ring;
    if (!this.#pool.hasRoomFor(ring.end - ring.start)) return;
    this.#pool.used += ring.end - ring.start;
    while (!ring.isEmpty) this.#chunks.push(this.#takeFromRing(ring.end));
  }

  #takeOwnChunk(): Buffer | undefined {
    const chunk = this.#chunks.shift();
    this.#pool.used -= chunk?.length ?? 0;
    return chunk;
  }

  #takeFromRing(end: number): Buffer {
    const ring = this.#ring;
    const chunk = allocate(Math.min(end - ring.start, MAX_CHUNK));
    ring.copyTo(chunk, ring.start, chunk.length);
    ring.discardTo(ring.start + chunk.length);
    return chunk;
  }
}

/** Data that fills less than half its buffer is copied, or a few bytes could keep a large buffer alive. */
function chunkOf({ payload, mayKeepPayload }: Segment, from: number, length: number): Buffer {
  if (mayKeepPayload && 2 * length >= payload.length) return payload.subarray(from, from + length);
  const chunk = allocate(length);
  copyBytes(payload, from, length, chunk, 0);
  return chunk;
}
