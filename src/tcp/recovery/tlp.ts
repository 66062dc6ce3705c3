import type { RttEstimator } from '../send/rtt.ts';
import type { Feedback } from './feedback.ts';

/** TLP.max_ack_delay. */
const MAX_ACK_DELAY = 200;
/** As in Linux: on a very short path, 2 × SRTT is less than the noise in the peer's timing. */
const SLACK = 2;

/** When to send a tail loss probe, and what its ACK means (RFC 8985 §7). */
export class TailLossProbe {
  /** The PTO timer. */
  deadline = Infinity;
  readonly #rtt: RttEstimator;
  /** TLP.end_seq; 0 for none. */
  #endSeq = 0;
  #isRetrans = false;
  #samplesAtProbe = 0;

  constructor(rtt: RttEstimator) {
    this.#rtt = rtt;
  }

  /** §7.1. */
  reset(): void {
    this.deadline = Infinity;
    this.#endSeq = 0;
  }

  /** §7.3: one probe at a time, and a fresh RTT sample for each. */
  get mayProbe(): boolean {
    return this.#endSeq === 0 && this.#rtt.samples > this.#samplesAtProbe;
  }

  /** §7.2. A probe that could not be sent is not scheduled, which would only put the RTO off. */
  schedule(now: number, oneSegment: boolean, rtoDeadline: number): void {
    const pto = 2 * this.#rtt.srtt + (oneSegment ? MAX_ACK_DELAY : SLACK);
    this.deadline = this.mayProbe ? Math.min(now + pto, rtoDeadline) : Infinity;
  }

  onProbeSent(sndNxt: number, isRetrans: boolean): void {
    this.deadline = Infinity;
    this.#endSeq = sndNxt;
    this.#isRetrans = isRetrans;
    this.#samplesAtProbe = this.#rtt.samples;
  }

  /** §7.4.2. Returns whether the probe repaired a loss, to which congestion control must respond. */
  onAck(feedback: Feedback): boolean {
    const endSeq = this.#endSeq;
    if (endSeq === 0 || feedback.ack < endSeq) return false;
    const needless = !this.#isRetrans || feedback.dsackEnd === endSeq;
    const repaired = !needless && feedback.ack > endSeq;
    if (needless || repaired || (feedback.duplicate && !feedback.hasSack)) this.#endSeq = 0;
    return repaired;
  }
}
