import type { RetransmitReason } from '../events.ts';

/** What the delivery rate sampler knew at a transmission: P of draft-ietf-ccwg-bbr §4.1.2.1.2. */
export interface SendState {
  readonly delivered: number;
  readonly lost: number;
  readonly deliveredTime: number;
  readonly firstSendTime: number;
  /** The send time and the first send time, on a clock that runs only as the pacing rate lets data out. */
  readonly pacedTime: number;
  readonly firstPacedTime: number;
  readonly isAppLimited: boolean;
  readonly txInFlight: number;
  /** Where the transmission ended, since its range may be split. */
  readonly end: number;
}

/** Sequence space that was sent in one burst and shares one fate so far: the "Segment" of RFC 8985 §5.2. */
export class Range {
  start: number;
  end: number;
  /** The size of the segments that it went out in. */
  segmentSize: number;
  /** Segment.xmit_ts. */
  sentAt: number;
  readonly firstSentAt: number;
  /** Counts transmissions, and so orders those that share a clock reading. */
  order: number;
  state: 'in-flight' | 'sacked' | 'lost' = 'in-flight';
  resends = 0;
  /** Why it is lost. */
  reason: RetransmitReason = 'rto';
  isMtuProbe = false;
  /** Only where the controller takes rate samples. */
  sendState: SendState | undefined = undefined;
  /** The next in sequence. */
  next: Range | undefined = undefined;
  /** Neighbours in the `RangeList` of its state. */
  before: Range | undefined = undefined;
  after: Range | undefined = undefined;

  constructor(start: number, end: number, segmentSize: number, sentAt: number, order: number) {
    this.start = start;
    this.end = end;
    this.segmentSize = segmentSize;
    this.sentAt = sentAt;
    this.firstSentAt = sentAt;
    this.order = order;
  }

  /** Segment.retransmitted. */
  get retransmitted(): boolean {
    return this.resends > 0;
  }

  get length(): number {
    return this.end - this.start;
  }

  /** Keeps what lies below `position`, and returns the rest. */
  splitAt(position: number): Range {
    const rest = new Range(position, this.end, this.segmentSize, this.firstSentAt, this.order);
    rest.sentAt = this.sentAt;
    rest.state = this.state;
    rest.resends = this.resends;
    rest.reason = this.reason;
    rest.sendState = this.sendState;
    rest.next = this.next;
    this.next = rest;
    this.end = position;
    return rest;
  }
}

/** A doubly linked list through the ranges themselves. A range is in one list at most. */
export class RangeList {
  first: Range | undefined = undefined;
  last: Range | undefined = undefined;
  /** Where the previous sorted insertion happened: the next is usually right behind it. */
  #finger: Range | undefined = undefined;

  append(range: Range): void {
    this.insertAfter(this.last, range);
  }

  /** After `undefined` means at the front. */
  insertAfter(before: Range | undefined, range: Range): void {
    const after = before ? before.after : this.first;
    range.before = before;
    range.after = after;
    if (before) before.after = range;
    else this.first = range;
    if (after) after.before = range;
    else this.last = range;
  }

  insertBySequence(range: Range): void {
    let before = this.last && this.last.start < range.start ? this.last : (this.#finger ?? this.first);
    while (before && before.start > range.start) before = before.before;
    while (before?.after && before.after.start < range.start) before = before.after;
    this.insertAfter(before, range);
    this.#finger = range;
  }

  remove(range: Range): void {
    const { before, after } = range;
    if (before) before.after = after;
    else this.first = after;
    if (after) after.before = before;
    else this.last = before;
    range.before = undefined;
    range.after = undefined;
    if (this.#finger === range) this.#finger = undefined;
  }

  *[Symbol.iterator](): Iterator<Range> {
    for (let range = this.first; range; range = range.after) yield range;
  }
}
