/** Ticks a millisecond of the clocks in common use: 1 to 1000 Hz (RFC 7323 §5.4), and Linux's microseconds. */
const COMMON_RATES = [0.001, 0.002, 0.01, 0.1, 0.25, 0.3, 1, 1000];
/** Clocks that nobody trains are off by 100 to 200 ppm (RFC 6817 §A.2). */
export const MAX_SKEW = 500e-6;

/**
 * Finds the unit of the sender's timestamps (RFC 9840 §4.2.2). A segment that echoes one of ours was stamped after ours
 * left and before it arrived. Two such segments bound the clock's rate, whatever queues they met.
 */
export class TimestampUnit {
  /** Milliseconds a tick; 0 while unknown. */
  tick = 0;
  #firstTicks = 0;
  #firstSent = 0;
  #firstArrival = Infinity;

  add(sent: number, ticks: number, arrival: number): void {
    if (this.#firstArrival === Infinity) {
      this.#firstTicks = ticks;
      this.#firstSent = sent;
      this.#firstArrival = arrival;
    }
    if (sent <= this.#firstArrival) return;
    const elapsed = ticks - this.#firstTicks;
    const slowest = ((elapsed - 1) / (arrival - this.#firstSent)) * (1 - MAX_SKEW);
    const fastest = ((elapsed + 1) / (sent - this.#firstArrival)) * (1 + MAX_SKEW);
    if (slowest * this.tick <= 1 && fastest * this.tick >= 1) return;
    this.tick = slowest > 0 ? tickBetween(slowest, fastest) : 0;
  }
}

function tickBetween(slowest: number, fastest: number): number {
  const [rate, ...others] = COMMON_RATES.filter((each) => each >= slowest && each <= fastest);
  // Any other rate will do once it is known so well that the rest can pass for skew.
  if (rate === undefined) return fastest < slowest * (1 + 3 * MAX_SKEW) ? 2 / (slowest + fastest) : 0;
  // Nearly every sender counts milliseconds, and slow start cannot wait the five rounds that proof takes.
  return others.length === 0 && (rate === 1 || fastest <= 1.5 * slowest) ? 1 / rate : 0;
}
