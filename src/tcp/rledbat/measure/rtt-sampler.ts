import type { Segment } from '../../../wire/segment.ts';
import { distance } from '../../../wire/sequence.ts';
import { SentLog } from './sent-log.ts';

/** Pairs a segment of ours with the first of the peer's that must have been sent after ours reached it. */
export interface RttSampler {
  /** After `match` returns true: when ours left, and whether it reduced the window. */
  readonly sent: { readonly time: number; readonly reduced: boolean };
  onSent(now: number, segment: Segment, rightEdge: number, reduced: boolean, round: number): void;
  /** @param full The segment has the sender's full size. */
  match(segment: Segment, seq: number, full: boolean): boolean;
}

/** RFC 9840 §4.2.1: from the first segment with a TSval to the first that echoes it. */
export class TimestampSampler implements RttSampler {
  readonly sent = new SentLog();
  #lastTsval = 0;
  /** `lastTsval` without wrapping. */
  #lastKey = -1;

  onSent(now: number, segment: Segment, _rightEdge: number, reduced: boolean, round: number): void {
    if (!segment.hasTimestamps) return;
    const first = this.#lastKey < 0;
    const ticks = first ? 1 : distance(segment.tsval, this.#lastTsval);
    if (ticks === 0) return;
    this.#lastTsval = segment.tsval;
    this.#lastKey += Math.abs(ticks);
    // Other segments with this TSval may have left before we began to look.
    if (!first) this.sent.add(this.#lastKey, now, reduced, round);
  }

  match(segment: Segment): boolean {
    if (!segment.hasTimestamps) return false;
    const key = this.#lastKey + distance(segment.tsecr, this.#lastTsval);
    // An echo of a TSval that we have not sent yet is forged.
    return key <= this.#lastKey && this.sent.takeUpTo(key) && this.sent.key === key;
  }
}

/**
 * For a sender without timestamps: from moving the window's right edge to the first data beyond the old edge.
 * That is the RTT while the window is what holds the sender back, and more than the RTT otherwise.
 */
export class WindowEdgeSampler implements RttSampler {
  readonly sent = new SentLog();
  #rightEdge = Infinity;
  #ranDry = false;

  onSent(now: number, _segment: Segment, rightEdge: number, _reduced: boolean, round: number): void {
    if (rightEdge > this.#rightEdge) this.sent.add(this.#rightEdge, now, false, round);
    this.#rightEdge = rightEdge;
  }

  match(segment: Segment, seq: number, full: boolean): boolean {
    if (segment.payloadLength === 0) return false;
    // What we offered to a sender that had nothing to send times its pause, not the path.
    if (this.#ranDry) this.sent.takeUpTo(Infinity);
    const end = seq + segment.payloadLength;
    const matched = !this.#ranDry && this.sent.takeUpTo(end - 1);
    this.#ranDry = !full && end !== this.#rightEdge && end !== this.sent.nextKey;
    return matched;
  }
}
