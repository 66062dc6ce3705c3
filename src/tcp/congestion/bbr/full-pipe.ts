import type { Sample } from '../rate-sampler.ts';

const GROWTH = 1.25;
const ROUNDS = 3;

/** Looks for the plateau in the delivery rate that ends Startup and ProbeBW_UP (§5.3.1.2). */
export class FullPipe {
  fullBwNow = false;
  #fullBw = 0;
  #fullBwCount = 0;

  /** ResetFullBW, with the rate to measure growth from. */
  reset(fullBw = 0): void {
    this.#fullBw = fullBw;
    this.#fullBwCount = 0;
    this.fullBwNow = false;
  }

  /** CheckFullBWReached, at the start of a round. */
  onRound({ deliveryRate, isAppLimited }: Sample): void {
    if (this.fullBwNow || isAppLimited) return;
    if (deliveryRate >= this.#fullBw * GROWTH) this.reset(deliveryRate);
    else this.fullBwNow = ++this.#fullBwCount >= ROUNDS;
  }
}
