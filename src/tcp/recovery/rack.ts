import type { EpisodeKind } from '../events.ts';
import type { RttEstimator } from '../send/rtt.ts';
import { NO_ECHO } from '../timestamps.ts';
import type { Feedback } from './feedback.ts';
import { DUP_THRESH, type LossDetector } from './loss-detector.ts';
import type { Range } from './range.ts';
import type { Scoreboard } from './scoreboard.ts';

/** Recoveries for which a widened reordering window lasts (§6.2 step 4). */
const REO_WND_PERSIST = 16;
/** Step 2's share of min_RTT. Not all of it: a probe meets the emptiest queue, and may well beat the record. */
const TOO_SOON = 0.75;
/** Absorbs the rounding of sums of times. */
const EPSILON = 1e-6;

/** RACK (RFC 8985 §6): a range is lost if one sent later has arrived, and the reordering window has passed. */
export class Rack implements LossDetector {
  readonly unplacedBytes = 0;
  reorderingSeen = false;
  /** The reordering timer. */
  deadline = Infinity;
  readonly #scoreboard: Scoreboard;
  readonly #estimator: RttEstimator;
  /** RACK.segment. Its `order` stands for RACK.xmit_ts, and has no ties between transmissions. */
  #order = 0;
  #endSeq = 0;
  #rtt: number;
  /** Of the range that gave `#rtt`, within the current ACK. */
  #rttOrder = 0;
  #fack = 0;
  /** 0 for none. */
  #dsackRound = 0;
  #reoWndMult = 1;
  #reoWndPersist = 0;

  constructor(scoreboard: Scoreboard, estimator: RttEstimator) {
    this.#scoreboard = scoreboard;
    this.#estimator = estimator;
    this.#rtt = estimator.srtt;
  }

  /** The reordering window where reordering is allowed for. */
  get reoWnd(): number {
    return Math.min((this.#reoWndMult * this.#estimator.minRtt) / 4, this.#estimator.srtt);
  }

  /** Steps 2 and 3. */
  onDelivered(range: Range, end: number, feedback: Feedback): void {
    if (end < this.#fack && !range.retransmitted) this.reorderingSeen = true;

    const rtt = feedback.now - range.sentAt;
    if (range.retransmitted && (rtt < TOO_SOON * this.#estimator.minRtt || this.#echoesOriginal(range, feedback)))
      return;
    if (range.order >= this.#rttOrder) {
      this.#rttOrder = range.order;
      this.#rtt = rtt;
    }
    if (sentAfter(range.order, end, this.#order, this.#endSeq)) {
      this.#order = range.order;
      this.#endSeq = end;
    }
  }

  /** Step 4, then step 5. */
  onAck(feedback: Feedback, episode: EpisodeKind | undefined): void {
    const { una, nxt } = this.#scoreboard;
    this.#fack = Math.max(this.#fack, feedback.highestDelivered);
    this.#rttOrder = 0;
    if (una >= this.#dsackRound) this.#dsackRound = 0;
    if (this.#dsackRound === 0 && feedback.dsackEnd > 0) {
      this.#dsackRound = nxt;
      this.#reoWndMult++;
      this.#reoWndPersist = REO_WND_PERSIST;
    }
    this.onTimer(feedback.now, episode);
  }

  /** Step 5. The walk stops at the first range that has time left, and the timer is set for that one. */
  onTimer(now: number, episode: EpisodeKind | undefined): void {
    const scoreboard = this.#scoreboard;
    this.deadline = Infinity;
    for (let range = scoreboard.inFlight.first; range; range = scoreboard.inFlight.first) {
      if (!sentAfter(this.#order, this.#endSeq, range.order, range.end)) return;
      const lostAt = range.sentAt + this.#rtt + this.#currentReoWnd(episode === 'fast' || episode === 'timeout');
      if (lostAt > now + EPSILON) {
        this.deadline = lostAt;
        return;
      }
      scoreboard.markLost(range, 'rack');
    }
  }

  /** §6.3. */
  onTimeout(now: number): void {
    const scoreboard = this.#scoreboard;
    const sentBy = now - this.#rtt - this.#currentReoWnd(true);
    this.deadline = Infinity;
    scoreboard.markFirstLost('rto');
    for (let range = scoreboard.first; range; range = range.next) {
      if (range.state === 'in-flight' && range.sentAt <= sentBy) scoreboard.markLost(range, 'rto');
    }
  }

  onRecoveryEnd(): void {
    if (--this.#reoWndPersist <= 0) this.#reoWndMult = 1;
  }

  /** Step 3 cannot see reordering in a range that was retransmitted. As in Linux, a needless one counts as seen. */
  onSpurious(episode: EpisodeKind): void {
    if (episode === 'fast') this.reorderingSeen = true;
  }

  #currentReoWnd(recovering: boolean): number {
    const eager = recovering || this.#scoreboard.sackedSegments >= DUP_THRESH;
    return eager && !this.reorderingSeen ? 0 : this.reoWnd;
  }

  /** TSecr speaks only of the segment at the old SND.UNA (RFC 7323 §4.3), so the test of step 2 applies to no other. */
  #echoesOriginal(range: Range, feedback: Feedback): boolean {
    const wasFirst = range.start === feedback.ack - feedback.acked && feedback.acked > 0;
    return wasFirst && feedback.echoedAt !== NO_ECHO && feedback.echoedAt < Math.floor(range.sentAt);
  }
}

/** RACK_sent_after. */
function sentAfter(order1: number, seq1: number, order2: number, seq2: number): boolean {
  return order1 > order2 || (order1 === order2 && seq1 > seq2);
}
