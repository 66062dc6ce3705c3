/** One burst holds this many milliseconds of data, so that offload does not flood a slow path. */
const BURST_TIME = 1;
/** Timers tick in whole milliseconds and come late; credit for this long keeps the rate all the same. */
const CREDIT_TIME = 2.5;
/** Segments that may always go back to back, as an initial window does. */
const CREDIT_SEGMENTS = 10;

/** Spreads a window over the round trip with a token bucket. Rates are bytes per millisecond. */
export class Pacer {
  /** When sending may go on, after `allowance` gave 0. */
  deadline = Infinity;
  #tokens = Infinity;
  #filledAt = 0;

  /** The bytes that may go in one burst now: a whole number of segments. */
  allowance(now: number, rate: number, smss: number): number {
    if (rate === Infinity) {
      this.#tokens = Infinity;
      return Infinity;
    }
    const capacity = Math.max(CREDIT_SEGMENTS * smss, CREDIT_TIME * rate);
    this.#tokens = Math.min(capacity, this.#tokens + Math.max(0, now - this.#filledAt) * rate);
    this.#filledAt = now;
    if (this.#tokens > 0) return Math.max(2, Math.floor((BURST_TIME * rate) / smss)) * smss;
    this.deadline = now + (smss - this.#tokens) / rate;
    return 0;
  }

  onSent(bytes: number): void {
    this.#tokens -= bytes;
  }
}
