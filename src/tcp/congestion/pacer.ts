/** One burst holds this many milliseconds of data, so that offload does not flood a slow path. */
const BURST_TIME = 1;
/** In segments. */
const LEAST_BURST = 2;
/** Timers tick in whole milliseconds and come late; credit for this long keeps the rate all the same. */
const CREDIT_TIME = 2.5;
/** Segments that may always go back to back, as an initial window does. */
const CREDIT_SEGMENTS = 10;
/** A process that is late again within this many milliseconds is busy, and will go on being late. */
const BUSY_TIME = 100;
/** The most of its lateness that a busy process makes up for, in milliseconds. */
const MOST_SLACK = 50;

/** Spreads a window over the round trip with a token bucket. Rates are bytes per millisecond. */
export class Pacer {
  /** When sending may go on, after `allowance` gave 0. */
  deadline = Infinity;
  #tokens = Infinity;
  #filledAt = 0;
  #lateAt = -Infinity;
  #slack = 0;
  #heldUntil = 0;
  /** The pacer ended the last turn, and not a window or the program. */
  #wasWaiting = false;

  /**
   * Begins a turn of sending. Returns whether it comes so late that the path has gone short.
   * One pause is not made up for, which would be a burst. But a busy process that never did could not keep any rate.
   */
  wake(now: number): boolean {
    const { deadline } = this;
    const late = now - deadline;
    this.#wasWaiting = deadline < Infinity;
    this.deadline = Infinity;
    if (late <= CREDIT_TIME) {
      if (now - this.#lateAt > BUSY_TIME) this.#slack = 0;
      return false;
    }
    this.#slack = deadline - this.#lateAt > BUSY_TIME ? 0 : Math.min(Math.max(this.#slack, late), MOST_SLACK);
    this.#lateAt = now;
    return late > CREDIT_TIME + this.#slack;
  }

  /**
   * The bytes that may go in one burst now: a whole number of segments.
   * @param smooth Time in which there was nothing to pace earns no train of segments.
   */
  allowance(now: number, rate: number, smss: number, smooth: boolean): number {
    if (now < this.#heldUntil) {
      this.deadline = this.#heldUntil;
      return 0;
    }
    if (rate === Infinity) {
      this.#tokens = Infinity;
      return Infinity;
    }
    const segments = smooth && !this.#wasWaiting ? LEAST_BURST : CREDIT_SEGMENTS;
    const capacity = Math.max(segments * smss, (CREDIT_TIME + this.#slack) * rate);
    this.#tokens = Math.min(capacity, this.#tokens + Math.max(0, now - this.#filledAt) * rate);
    this.#filledAt = now;
    if (this.#tokens > 0) return Math.max(LEAST_BURST, Math.floor((BURST_TIME * rate) / smss)) * smss;
    this.deadline = now + (smss - this.#tokens) / rate;
    return 0;
  }

  /** Lets nothing go for a part of a tick. @param part From 0 up to 1. */
  hold(now: number, part: number): void {
    this.#heldUntil = now + part * BURST_TIME;
  }

  onSent(bytes: number): void {
    this.#tokens -= bytes;
  }
}
