import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const BYTES_BETWEEN_COLLECTIONS = 4 * 1024 * 1024;

let collect: ((options: { type: 'minor' }) => void) | undefined;
let uncollected = 0;

/**
 * Counts bytes that passed through short-lived buffers. Their memory lies outside V8's heap, so V8 lets over 50 MB of
 * dead ones pile up; a young-generation collection, which is cheap, frees them sooner.
 */
export function noteGarbage(bytes: number): void {
  uncollected += bytes;
  if (uncollected < BYTES_BETWEEN_COLLECTIONS) return;
  uncollected = 0;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('globalThis.gc ?? (() => {})');
  }
  collect?.({ type: 'minor' });
}
