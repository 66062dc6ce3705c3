/** Bytes of idle buffers kept for reuse, in each size. */
const SPARE_BYTES_PER_SIZE = 1024 * 1024;

/** All the buffer memory of one stack, in sizes that are powers of two, under one limit. */
export class BufferPool {
  /** Bytes that connections hold now, in these buffers or in chunks of their own. */
  used = 0;
  readonly limit: number;
  readonly #spares = new Map<number, Buffer[]>();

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
    const spares = this.#spares.get(size);
    if (spares === undefined) this.#spares.set(size, [buffer]);
    else if (spares.length * size < SPARE_BYTES_PER_SIZE) spares.push(buffer);
  }
}
