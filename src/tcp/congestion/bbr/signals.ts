import type { Sample } from '../rate-sampler.ts';
import { BETA, LOSS_THRESH, type Model } from './model.ts';

/** The loss and the delivery of the latest round trip, and the short-term model that follows them (§5.5.10.3). */
export class CongestionSignals {
  lossRoundStart = false;
  lossEventsInRound = 0;
  inflightLatest = 0;
  #bwLatest = 0;
  #isLossInRound = false;
  #lossRoundDelivered = 0;
  readonly #bbr: Model;

  constructor(bbr: Model) {
    this.#bbr = bbr;
  }

  /** §5.5.10.2. But one segment is no rate: in a flight of under 50, any stray loss would be over LossThresh. */
  isInflightTooHigh(lost: number, txInFlight: number): boolean {
    const { hasSelectiveAcks, c } = this.#bbr;
    return lost > (hasSelectiveAcks ? Math.max(txInFlight * LOSS_THRESH, c.smss) : 0);
  }

  /** §5.5.10.2. */
  noteLoss(): void {
    if (!this.#isLossInRound) this.#lossRoundDelivered = this.#bbr.sampler.delivered;
    this.#isLossInRound = true;
    this.lossEventsInRound++;
  }

  forgetLoss(): void {
    this.#isLossInRound = false;
    this.lossEventsInRound = 0;
  }

  /** ResetCongestionSignals. */
  reset(): void {
    this.forgetLoss();
    this.#bwLatest = this.inflightLatest = 0;
  }

  updateLatestDeliverySignals(rs: Sample): void {
    this.#bwLatest = Math.max(this.#bwLatest, rs.deliveryRate);
    this.inflightLatest = Math.max(this.inflightLatest, rs.delivered);
    this.lossRoundStart = rs.priorDelivered >= this.#lossRoundDelivered;
    if (this.lossRoundStart) this.#lossRoundDelivered = this.#bbr.sampler.delivered;
  }

  advanceLatestDeliverySignals(rs: Sample): void {
    if (!this.lossRoundStart) return;
    this.#bwLatest = rs.deliveryRate;
    this.inflightLatest = rs.delivered;
    this.lossEventsInRound = 0;
  }

  /** Once a round trip. */
  adaptLowerBoundsFromCongestion(): void {
    const bbr = this.#bbr;
    if (!this.lossRoundStart) return;
    if (this.#isLossInRound && !bbr.isProbingBw) {
      if (bbr.bwShortterm === Infinity) bbr.bwShortterm = bbr.maxBw;
      if (bbr.inflightShortterm === Infinity) bbr.inflightShortterm = bbr.c.cwnd;
      bbr.bwShortterm = Math.max(this.#bwLatest, BETA * bbr.bwShortterm);
      bbr.inflightShortterm = Math.max(this.inflightLatest, BETA * bbr.inflightShortterm);
    }
    this.#isLossInRound = false;
  }
}
