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

  /**
   * CheckFullBWReached, but any sample may show growth. The draft looks only at the first of each round, which covers
   * a segment or two if the process has let the flight run out.
   */
  check({ deliveryRate, isAppLimited, spansPause }: Sample, roundStart: boolean): void {
    if (this.fullBwNow) return;
    if (deliveryRate > 0 && deliveryRate >= this.#fullBw * GROWTH) this.reset(deliveryRate);
    else if (roundStart && !isAppLimited && !spansPause) this.fullBwNow = ++this.#fullBwCount >= ROUNDS;
  }
}
