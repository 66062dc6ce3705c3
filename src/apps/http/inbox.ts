const SMALLEST_SLAB = 16 * 1024;
const LARGEST_SLAB = 512 * 1024;
/** One for the reader to work on, one that waits, and one for the socket to fill. */
const SLABS = 3;

interface Slab {
  readonly bytes: Buffer;
  /** What lies between has been received, and not taken. */
  start: number;
  end: number;
}

/**
 * Holds what a socket has received until it is taken, in a few buffers that are used again and again. What arrives
 * while the reader is busy comes out as one piece, so a slow disk gets large writes.
 */
export class Inbox {
  #filling = this.#slabOf(SMALLEST_SLAB);
  /** Oldest first, and ending with `#filling`. */
  readonly #slabs = [this.#filling];
  readonly #spare: Buffer[] = [];

  /** The socket should pause. More is accepted all the same, since TLS cannot stop at once. */
  get isFull(): boolean {
    return this.#slabs.length > SLABS;
  }

  get isEmpty(): boolean {
    return this.#slabs.every(({ start, end }) => start === end);
  }

  /** Where the next bytes go. It is never empty. */
  room(): Buffer {
    return this.#filling.bytes.subarray(this.#filling.end);
  }

  /** Counts bytes that were put in `room()`. */
  filled(count: number): void {
    const slab = this.#filling;
    slab.end += count;
    if (slab.end < slab.bytes.length) return;
    // Slabs grow with use, so that an idle connection holds little.
    this.#filling = this.#slabOf(Math.min(4 * slab.end, LARGEST_SLAB), this.#spare.pop());
    this.#slabs.push(this.#filling);
  }

  add(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      const count = chunk.copy(this.#filling.bytes, this.#filling.end, at);
      this.filled(count);
      at += count;
    }
  }

  /** The oldest bytes, which stay as they are until the next call. */
  take(): Buffer | undefined {
    let [slab = this.#filling] = this.#slabs;
    while (slab.start === slab.bytes.length) {
      if (slab.start === LARGEST_SLAB && this.#spare.length < SLABS) this.#spare.push(slab.bytes);
      this.#slabs.shift();
      [slab = this.#filling] = this.#slabs;
    }
    const { bytes, start, end } = slab;
    slab.start = end;
    return start < end ? bytes.subarray(start, end) : undefined;
  }

  /** Puts back the end of what was last taken. */
  putBack(count: number): void {
    (this.#slabs[0] ?? this.#filling).start -= count;
  }

  #slabOf(size: number, bytes: Buffer = Buffer.allocUnsafeSlow(size)): Slab {
    return { bytes, start: 0, end: 0 };
  }
}
