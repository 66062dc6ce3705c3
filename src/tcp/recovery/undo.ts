import type { EpisodeKind } from '../events.ts';
import { RangeSet } from '../receive/range-set.ts';
import type { Feedback } from './feedback.ts';
import type { Range } from './range.ts';

/** Honest D-SACKs cover what was resent in few more pieces than it had. A peer could send them a byte at a time. */
const SPARE_PIECES = 64;

/** The window before a reduction, and the evidence that every retransmission since was needless. */
export class Undo {
  readonly kind: EpisodeKind;
  readonly priorCwnd: number;
  readonly priorSsthresh: number;
  readonly #retransmitted = new RangeSet();
  readonly #duplicated = new RangeSet();
  /** Retransmitted bytes that no D-SACK has answered. Bytes sent twice over keep it above 0 (RFC 3708 §3, A.3). */
  #unanswered = 0;
  /** RetransmitTS (RFC 3522 §3.2). */
  #retransmitTs = Number.NEGATIVE_INFINITY;

  constructor(kind: EpisodeKind, cwnd: number, ssthresh: number) {
    this.kind = kind;
    this.priorCwnd = cwnd;
    this.priorSsthresh = ssthresh;
  }

  onRetransmit(range: Range, now: number): void {
    if (this.#retransmitted.size === 0) this.#retransmitTs = Math.floor(now);
    this.#retransmitted.add(range.start, range.end);
    this.#unanswered += range.resends * range.length;
  }

  /** Counts the ACK's D-SACK block. Returns whether it answers one of our retransmissions. */
  onDsack({ dsackStart, dsackEnd }: Feedback): boolean {
    if (this.#retransmitted.nextAbsent(dsackStart) < dsackEnd) return false;
    if (this.#duplicated.size >= this.#retransmitted.size + SPARE_PIECES) return false;
    this.#unanswered -= this.#duplicated.add(dsackStart, dsackEnd);
    return true;
  }

  /** RFC 3708 §3. */
  get allDuplicated(): boolean {
    return this.#retransmitted.size > 0 && this.#unanswered === 0;
  }

  /**
   * Eifel (RFC 3522): the ACK echoes the original transmission exactly, which a peer that lacks it must guess (§3.4).
   * Fast recovery waits until all its retransmissions are acknowledged so, since some of them may repair real loss.
   */
  echoesOriginal({ ack, acked, echoedAt, firstSentAt, dsackEnd }: Feedback): boolean {
    if (acked === 0 || dsackEnd > 0 || echoedAt !== Math.floor(firstSentAt) || echoedAt >= this.#retransmitTs)
      return false;
    return this.kind === 'timeout' || this.#retransmitted.nextPresent(ack) === Infinity;
  }
}
