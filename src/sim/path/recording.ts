/** What one line of a rate file lets through, in bytes. */
const OPPORTUNITY = 1500;
/** What one line of a delay file stands for, in milliseconds. */
export const DELAY_STEP = 10;

/** The mean rate of a rate file, in bits a second. */
export function meanRate(times: readonly number[]): number {
  return (times.length * OPPORTUNITY * 8000) / (times.at(-1) ?? 1);
}

/** The delay that a delay file adds so long after its start. It starts over at its end. */
export function delayAt(delays: readonly number[], time: number): number {
  return delays.length === 0 ? 0 : (delays[Math.floor(time / DELAY_STEP) % delays.length] ?? 0);
}

/**
 * A bottleneck that follows a rate file, as Mahimahi's does: it may send 1500 bytes at each of the times, which packets
 * can share or straddle, and it loses a chance that finds the queue empty. It starts over at the last time.
 */
export class RecordedRate {
  readonly #times: readonly number[];
  readonly #period: number;
  #lapStart: number;
  #index = 0;
  #credit = OPPORTUNITY;

  constructor(times: readonly number[], start: number) {
    this.#lapStart = start;
    this.#times = times;
    this.#period = times.at(-1) ?? 1;
  }

  /** The first chance to send that is no earlier than `now`. */
  next(now: number): number {
    this.#lapStart += Math.max(0, Math.floor((now - this.#time) / this.#period) - 1) * this.#period;
    while (this.#time < now || this.#credit === 0) this.#advance();
    return this.#time;
  }

  /** Returns when the last of these bytes leaves. */
  send(bytes: number): number {
    let left = bytes;
    for (; left > this.#credit; this.#advance()) left -= this.#credit;
    this.#credit -= left;
    return this.#time;
  }

  get #time(): number {
    return this.#lapStart + (this.#times[this.#index] ?? 0);
  }

  #advance(): void {
    this.#credit = OPPORTUNITY;
    if (++this.#index < this.#times.length) return;
    this.#index = 0;
    this.#lapStart += this.#period;
  }
}
