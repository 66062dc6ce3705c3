import type { Segment } from '../../wire/segment.ts';
import { wrap } from '../../wire/sequence.ts';
import { RangeSet } from './range-set.ts';

const MAX_BLOCKS = 4;
/** Any honest recovery fills its gaps in less. */
const GAP_PATIENCE = 10_000;

/** What has arrived above RCV.NXT, and the SACK blocks that tell the sender (RFC 2018 §4, RFC 2883 §4). */
export class Reassembly {
  readonly held = new RangeSet();
  /** When to look whether the gaps below `#watchedEnd` have been filled. */
  deadline = Infinity;
  #watchedEnd = 0;
  /** A position in each block that changed lately, the latest first. */
  readonly #recent: number[] = [];
  #duplicateStart = 0;
  #duplicateEnd = 0;

  get hasBlocks(): boolean {
    return this.held.size > 0 || this.#duplicateEnd > 0;
  }

  /** Returns how many of the bytes are new. */
  hold(start: number, end: number): number {
    const { held } = this;
    const added = held.add(start, end);
    const block = held.search(start);
    const recent = this.#recent;
    const same = recent.findIndex((position) => position >= held.startOf(block) && position < held.endOf(block));
    if (same >= 0) recent.splice(same, 1);
    else if (recent.length === MAX_BLOCKS) recent.pop();
    recent.unshift(start);
    return added;
  }

  /** Keeps the deadline running just while there are gaps. */
  watch(now: number): void {
    const { held } = this;
    if (held.size === 0) {
      this.deadline = Infinity;
    } else if (this.deadline === Infinity) {
      this.deadline = now + GAP_PATIENCE;
      this.#watchedEnd = held.endOf(held.size - 1);
    }
  }

  /** At the deadline: whether a gap that was there when it was set is there still. */
  isStuck(now: number): boolean {
    const stuck = this.held.startOf(0) < this.#watchedEnd;
    this.deadline = Infinity;
    this.watch(now);
    return stuck;
  }

  /** Data has arrived in order up to `position`. Returns how far the held data continues it. */
  advance(position: number): number {
    const next = this.held.nextAbsent(position);
    this.held.removeBelow(next);
    return next;
  }

  /** Notes the first part of an arrival that we had already, for a D-SACK block in the next ACK. */
  noteDuplicate(start: number, end: number, rcvNxt: number): void {
    const first = start < rcvNxt ? start : this.held.nextPresent(start);
    if (first >= end) return;
    this.#duplicateStart = first;
    this.#duplicateEnd = Math.min(end, first < rcvNxt ? rcvNxt : this.held.nextAbsent(first));
  }

  /** Adds up to `room` blocks to an ACK. A D-SACK block is sent once. */
  report(segment: Segment, room: number, irs: number): void {
    const { held } = this;
    if (this.#duplicateEnd > 0 && room > 0) {
      addBlock(segment, wrap(this.#duplicateStart, irs), wrap(this.#duplicateEnd, irs));
      this.#duplicateEnd = 0;
    }
    const firstPlain = segment.sackBlocks;
    // The blocks that changed last, then the highest others, in case the ACKs that reported them were lost.
    for (let n = 0; n < this.#recent.length + MAX_BLOCKS && segment.sackBlocks < room; n++) {
      const position = this.#recent[n];
      const block = position === undefined ? held.size - 1 - (n - this.#recent.length) : held.search(position);
      if (block < 0 || held.startOf(block) > (position ?? Infinity)) continue;
      const left = wrap(held.startOf(block), irs);
      if (!hasBlock(segment, firstPlain, left)) addBlock(segment, left, wrap(held.endOf(block), irs));
    }
  }
}

function addBlock(segment: Segment, left: number, right: number): void {
  segment.sackEdges[2 * segment.sackBlocks] = left;
  segment.sackEdges[2 * segment.sackBlocks + 1] = right;
  segment.sackBlocks++;
}

function hasBlock(segment: Segment, from: number, left: number): boolean {
  for (let block = from; block < segment.sackBlocks; block++) {
    if (segment.sackEdges[2 * block] === left) return true;
  }
  return false;
}
