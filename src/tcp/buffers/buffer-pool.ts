/** Bytes of idle buffers kept for reuse, in each size. */
const SPARE_BYTES_PER_SIZE = 1024 * 1024;
/** Of each larger size one is kept, for a ring that grows and shrinks, but only until so many buffers have come back. */
const LARGE_SPARE_LIFE = 256;

/** All the buffer memory of one stack, in sizes that are powers of two, under one limit. */
export class BufferPool {
  /** Bytes that connections hold now, in these buffers or in chunks of their own. */
  used = 0;
  readonly limit: number;
  readonly #spares = new Map<number, Buffer[]>();
  #given = 0;

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Past this point buffers stop growing with their paths, which leaves the rest for new connections. */
  get underPressure(): boolean {
    return this.used > this.limit / 2;
  }

  hasRoomFor(bytes: number): boolean {
    return this.used + bytes <= this.limit;
  }

  take(size: number): Buffer {
    this.used += size;
    return this.#spares.get(size)?.pop() ?? Buffer.allocUnsafeSlow(size);
  }

  give(buffer: Buffer): void {
    const size = buffer.length;
    this.used -= size;
    if (++this.#given % LARGE_SPARE_LIFE === 0) this.#dropLargeSpares();
    const spares = this.#spares.get(size);
    if (spares === undefined) this.#spares.set(size, [buffer]);
    else if (spares.length * size < SPARE_BYTES_PER_SIZE) spares.push(buffer);
  }

  #dropLargeSpares(): void {
    for (const size of this.#spares.keys()) if (size > SPARE_BYTES_PER_SIZE) this.#spares.delete(size);
  }
}
