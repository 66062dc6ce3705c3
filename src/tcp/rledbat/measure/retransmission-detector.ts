import type { Segment } from '../../../wire/segment.ts';
import { distance } from '../../../wire/sequence.ts';

/** Tells a retransmission from a segment that was merely overtaken (RFC 9840 §4.3). */
export class RetransmissionDetector {
  #rcvHgh = -1;
  #tsvHgh = 0;
  /** When the oldest gap below RCV.HGH opened. */
  #gapSince = Infinity;

  /**
   * Only for a segment that brings new bytes. A copy of data that we hold shows that nothing was lost: the sender was
   * too quick, or somebody replays old segments to slow us down (§6).
   */
  isRetransmission(now: number, segment: Segment, seq: number, rcvNxt: number, rtt: number): boolean {
    // On a fast link a repair leaves within the tick of TSV.HGH. Where the stamps tie, or there are none, time tells:
    // a repair takes a round trip, and reordering seldom half of one.
    const ticksLater = segment.hasTimestamps ? distance(segment.tsval, this.#tsvHgh) : 0;
    const sentLater = ticksLater === 0 ? now - this.#gapSince > rtt / 2 : ticksLater > 0;
    const last = seq + segment.payloadLength - 1;
    const fillsGap = last < this.#rcvHgh;
    if (!fillsGap) {
      this.#rcvHgh = last;
      this.#tsvHgh = segment.tsval;
    }
    this.#gapSince = rcvNxt > this.#rcvHgh ? Infinity : Math.min(this.#gapSince, now);
    return fillsGap && sentLater;
  }
}
