import type { IpAddress } from './address.ts';

/*
 * The Internet checksum (RFC 1071). A "sum" here is a 16-bit one's complement sum that is not yet inverted.
 */

/** Below this length, finding a buffer's view costs more than reading whole words saves. */
const WORDWISE_FROM = 128;

const views = new WeakMap<Buffer, DataView>();

/** Adds `buffer[start, end)` to `initial`. Of the runs that make up one sum, only the last may have an odd length. */
export function sum(buffer: Buffer, start: number, end: number, initial = 0): number {
  let total = initial;
  let at = start;
  if (end - start >= WORDWISE_FROM) {
    at = end - ((end - start) & 15);
    total += sumBlocks(viewOf(buffer), start, at);
  }
  for (; at + 1 < end; at += 2) total += ((buffer[at] as number) << 8) | (buffer[at + 1] as number);
  if (at < end) total += (buffer[at] as number) << 8;
  return fold(total);
}

/** The sum of the pseudo-header of TCP (RFC 9293 §3.1) or ICMPv6 (RFC 8200 §8.1). */
export function pseudoHeaderSum(source: IpAddress, destination: IpAddress, protocol: number, length: number): number {
  return fold(sumAddress(source) + sumAddress(destination) + protocol + length);
}

/** What goes in the checksum field, given the sum of everything else. Over an intact packet, 0. */
export function complement(total: number): number {
  return total ^ 0xffff;
}

/** Sums little-endian words, of up to 256 KiB, and swaps the result's bytes once (RFC 1071 §2(B)). */
function sumBlocks(view: DataView, start: number, end: number): number {
  // The sum of whole words may wrap: less the sum of their upper halves, it still gives that of the lower ones.
  let words = 0;
  let upper = 0;
  for (let at = start; at < end; at += 16) {
    const a = view.getInt32(at, true);
    const b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true);
    const d = view.getInt32(at + 12, true);
    words = (words + a + b + c + d) | 0;
    upper = (upper + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16)) | 0;
  }
  const total = fold(halves((words - (upper << 16)) | 0) + halves(upper));
  return ((total & 0xff) << 8) | (total >>> 8);
}

function sumAddress(address: IpAddress): number {
  return halves(address.w0) + halves(address.w1) + halves(address.w2) + halves(address.w3);
}

function halves(word: number): number {
  return (word & 0xffff) + (word >>> 16);
}

function fold(total: number): number {
  return halves(halves(total));
}

function viewOf(buffer: Buffer): DataView {
  let view = views.get(buffer);
  if (view === undefined) {
    view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    views.set(buffer, view);
  }
  return view;
}
