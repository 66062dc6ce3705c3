import type { RetransmitReason } from '../events.ts';
import { RangeSet } from '../receive/range-set.ts';
import { Range, RangeList } from './range.ts';

export interface DeliveryListener {
  /** `range` has reached the peer as far as `end`, and this is the first we hear of it. */
  onDelivered(range: Range, end: number): void;
}

/** Acknowledged entries are cut from the index once there are this many, and they make up half of it. */
const STALE_INDEX_ENTRIES = 256;

/**
 * What became of each byte between SND.UNA and SND.NXT (RFC 6675 §3, RFC 8985 §5.2). Bursts are split only where
 * their fates part, and the work for an ACK grows with what it changes, not with the window.
 */
export class Scoreboard {
  /** SND.UNA and SND.NXT. Our SYN is position 0. */
  una = 1;
  nxt = 1;
  /** The position of our FIN, once sent. */
  fin = Infinity;
  sackedBytes = 0;
  sackedSegments = 0;
  /** Marked lost and not yet sent again. */
  lostBytes = 0;
  /** The `order` of the latest transmission. */
  transmissions = 0;
  /** The `order` of the latest transmission that congestion is thought to have claimed. */
  latestLoss = 0;
  /** The end of the highest range that congestion is thought to have claimed. */
  highestLoss = 0;
  /** How often a range has been marked lost through congestion. */
  losses = 0;
  /** If set, collects those ranges for whoever empties it. */
  newlyLost: Range[] | undefined = undefined;
  first: Range | undefined = undefined;
  last: Range | undefined = undefined;
  /** In order of transmission (RFC 8985 §6.2 step 5). */
  readonly inFlight = new RangeList();
  /** In order of sequence. */
  readonly lost = new RangeList();
  /** The first range of each original burst, for binary search. Splitting leaves it valid. */
  readonly #index: Range[] = [];
  #indexStart = 0;
  #sacked: RangeSet | undefined = undefined;

  /** Made on demand: most connections never get a SACK. */
  get sacked(): RangeSet {
    this.#sacked ??= new RangeSet();
    return this.#sacked;
  }

  /** FlightSize (RFC 5681 §2). */
  get flightSize(): number {
    return this.nxt - this.una;
  }

  /** RFC 9937 §6.2. A retransmission clears the lost mark, so it needs no term of its own. */
  get inflight(): number {
    return this.nxt - this.una - this.sackedBytes - this.lostBytes;
  }

  /** Records new data at SND.NXT. */
  add(length: number, segmentSize: number, now: number): Range {
    const range = new Range(this.nxt, this.nxt + length, segmentSize, now, ++this.transmissions);
    if (this.last) this.last.next = range;
    else this.first = range;
    this.last = range;
    this.nxt = range.end;
    this.inFlight.append(range);
    this.#index.push(range);
    return range;
  }

  /** Records that a range that is not SACKed went out again. */
  resend(range: Range, segmentSize: number, now: number): void {
    this.#leaveState(range, range.length);
    range.state = 'in-flight';
    range.resends++;
    range.isMtuProbe = false;
    range.segmentSize = segmentSize;
    range.sentAt = now;
    range.order = ++this.transmissions;
    this.inFlight.append(range);
  }

  /** The cumulative ACK, which must not lie beyond SND.NXT. */
  acknowledge(ack: number, listener: DeliveryListener): void {
    let range = this.first;
    while (range && range.start < ack) {
      const end = Math.min(range.end, ack);
      if (range.state !== 'sacked') listener.onDelivered(range, end);
      this.#leaveState(range, end - range.start);
      if (end < range.end) range.start = end;
      else range = range.next;
    }
    this.first = range;
    if (!range) this.last = undefined;
    this.una = ack;
    this.#sacked?.removeBelow(ack);
    this.#trimIndex();
  }

  /**
   * A SACK block within SND.UNA and SND.NXT. Only whole segments count, so a peer cannot splinter the scoreboard.
   * Returns false if the block would have made more than `maxBlocks` separate ones.
   */
  sack(left: number, right: number, maxBlocks: number, listener: DeliveryListener): boolean {
    const { sacked } = this;
    const firstNew = sacked.nextAbsent(left);
    if (firstNew >= right) return true;
    if (sacked.size >= maxBlocks && !sacked.touches(left, right)) return false;

    for (let range = this.find(firstNew); range && range.start < right; ) {
      if (range.state === 'sacked') {
        range = this.find(sacked.nextAbsent(range.start));
        continue;
      }
      const { start, end, segmentSize } = range;
      const from = left <= start ? start : start + Math.ceil((left - start) / segmentSize) * segmentSize;
      // Some peers leave the FIN out of their blocks.
      const to =
        right >= Math.min(end, this.fin)
          ? Math.min(right, end)
          : start + Math.floor((right - start) / segmentSize) * segmentSize;
      if (from < to) {
        if (from > start) range = this.split(range, from);
        if (to < end) this.split(range, to);
        this.#markSacked(range, listener);
      }
      range = range.next;
    }
    return true;
  }

  /** Marks a range that is in flight. The loss of an MTU probe is no sign of congestion (RFC 4821 §7.6.2). */
  markLost(range: Range, reason: RetransmitReason): void {
    this.inFlight.remove(range);
    this.#enterLost(range, range.isMtuProbe && reason !== 'rto' ? 'mtu' : reason);
  }

  /** Marks the first segment, if it is in flight. */
  markFirstLost(reason: RetransmitReason): void {
    const { first } = this;
    if (first?.state !== 'in-flight') return;
    if (first.length > first.segmentSize) this.split(first, first.start + first.segmentSize);
    this.markLost(first, reason);
  }

  markAllLost(reason: RetransmitReason): void {
    for (let range = this.first; range; range = range.next) {
      if (range.state === 'in-flight') this.markLost(range, reason);
    }
  }

  /** The peer has thrown away data that it had SACKed (RFC 2018 §8). */
  forgetSacks(): void {
    for (let range = this.first; range; range = range.next) {
      if (range.state === 'sacked') this.#enterLost(range, 'reneging');
    }
    this.sacked.clear();
    this.sackedBytes = 0;
    this.sackedSegments = 0;
  }

  /** Takes back every lost mark. */
  forgetLosses(): void {
    const ranges = [...this.lost].sort((a, b) => a.order - b.order || a.start - b.start);
    let before: Range | undefined;
    for (const range of ranges) {
      for (let after = before ? before.after : this.inFlight.first; after; after = after.after) {
        if (after.order > range.order || (after.order === range.order && after.start > range.start)) break;
        before = after;
      }
      this.lost.remove(range);
      this.inFlight.insertAfter(before, range);
      range.state = 'in-flight';
      before = range;
    }
    this.lostBytes = 0;
    this.highestLoss = 0;
  }

  /** The range that holds a position at or above SND.UNA. */
  find(position: number): Range | undefined {
    let range = this.#index[this.#search(position)];
    while (range && range.end <= position) range = range.next;
    return range;
  }

  /** Fills the last segment of a lost range from the lost ones that follow, as after small writes or a fall in SMSS. */
  gatherLost(range: Range, smss: number): void {
    if (range.state !== 'lost') return;
    for (let next = range.next; next?.state === 'lost' && range.length % smss > 0; next = range.next) {
      const room = smss - (range.length % smss);
      if (next.length > room) this.split(next, next.start + room);
      for (let at = this.#search(next.start); this.#index[at] === next; at--) this.#index[at] = range;
      this.lost.remove(next);
      range.end = next.end;
      range.next = next.next;
      range.resends = Math.max(range.resends, next.resends);
      if (this.last === next) this.last = range;
    }
  }

  /** Cuts a range that is not SACKed in two, and returns the upper part. */
  split(range: Range, position: number): Range {
    const rest = range.splitAt(position);
    (range.state === 'lost' ? this.lost : this.inFlight).insertAfter(range, rest);
    if (this.last === range) this.last = rest;
    return rest;
  }

  /** Splits off the last segment of a range that is not SACKed. A FIN stays with the data before it. */
  lastSegmentOf(range: Range): Range {
    const data = Math.min(range.end, this.fin) - range.start;
    const before = Math.floor((data - 1) / range.segmentSize) * range.segmentSize;
    return before > 0 ? this.split(range, range.start + before) : range;
  }

  /** The last index entry that starts at or before a position. */
  #search(position: number): number {
    const index = this.#index;
    let low = this.#indexStart;
    let high = index.length - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((index[middle]?.start ?? Infinity) <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #markSacked(range: Range, listener: DeliveryListener): void {
    listener.onDelivered(range, range.end);
    this.#leaveState(range, range.length);
    range.state = 'sacked';
    this.sacked.add(range.start, range.end);
    this.sackedBytes += range.length;
    this.sackedSegments += Math.ceil(range.length / range.segmentSize);
  }

  #enterLost(range: Range, reason: RetransmitReason): void {
    range.state = 'lost';
    range.reason = reason;
    this.lost.insertBySequence(range);
    this.lostBytes += range.length;
    if (reason === 'mtu') return;
    this.losses++;
    this.newlyLost?.push(range);
    this.highestLoss = Math.max(this.highestLoss, range.end);
    this.latestLoss = Math.max(this.latestLoss, range.order);
  }

  /** Takes the first `bytes` of a range off the books of its state. */
  #leaveState(range: Range, bytes: number): void {
    const { length, segmentSize } = range;
    if (range.state === 'sacked') {
      this.sackedBytes -= bytes;
      this.sackedSegments -= Math.ceil(length / segmentSize) - Math.ceil((length - bytes) / segmentSize);
      return;
    }
    if (range.state === 'lost') this.lostBytes -= bytes;
    if (bytes === length) (range.state === 'lost' ? this.lost : this.inFlight).remove(range);
  }

  #trimIndex(): void {
    const index = this.#index;
    if (!this.first) {
      index.length = 0;
      this.#indexStart = 0;
      return;
    }
    while ((index[this.#indexStart + 1]?.start ?? Infinity) <= this.una) this.#indexStart++;
    if (this.#indexStart >= STALE_INDEX_ENTRIES && 2 * this.#indexStart >= index.length) {
      index.splice(0, this.#indexStart);
      this.#indexStart = 0;
    }
  }
}
