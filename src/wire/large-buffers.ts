// Buffers for large packets and chunks. A reader that copies its data gives them back, and so leaves V8 none to collect.

/** The largest IP packet, with room for the headers in front of it. */
export const LARGE_BUFFER = 65536 + 256;
/** From here on data is worth such a buffer: whoever keeps it wastes at most as much again. */
export const LARGE_DATA = LARGE_BUFFER / 2;
/** What a reader falls behind by, at gigabits a second, while one write to disk is slow. */
const MOST_SPARE = 256;

const spare: ArrayBufferLike[] = [];

/** `length` bytes that are not cleared. */
export function allocate(length: number): Buffer {
  if (length < LARGE_DATA || length > LARGE_BUFFER) return Buffer.allocUnsafe(length);
  return Buffer.from(spare.pop() ?? Buffer.allocUnsafeSlow(LARGE_BUFFER).buffer, 0, length);
}

/** Nothing may use the memory under `chunk` after this. */
export function recycle({ buffer }: Buffer): void {
  if (buffer.byteLength === LARGE_BUFFER && spare.length < MOST_SPARE) spare.push(buffer);
}
