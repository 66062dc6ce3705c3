const BUCKETS = 10;

/** The least delay of the recent past, kept as one minimum for each tenth of that time (RFC 6817 §2.4.2). */
export class BaseDelay {
  readonly #minima = new Float64Array(BUCKETS).fill(Infinity);
  readonly #bucketLength: number;
  #bucket = -Infinity;
  #least = Infinity;
  #lastSample = Infinity;

  constructor(history: number) {
    this.#bucketLength = history / BUCKETS;
  }

  /** Infinity if no sample is recent enough. */
  at(now: number): number {
    const bucket = Math.floor(now / this.#bucketLength);
    if (bucket > this.#bucket) {
      this.#minima.copyWithin(Math.min(bucket - this.#bucket, BUCKETS), 0);
      this.#minima.fill(Infinity, 0, bucket - this.#bucket);
      this.#bucket = bucket;
      this.#least = Math.min(...this.#minima);
    }
    return this.#least;
  }

  /** It takes two samples in a row to lower the base, so one forged echo cannot fake a queue (RFC 9840 §6). */
  add(now: number, sample: number): void {
    const delay = Math.max(sample, this.#lastSample);
    this.#lastSample = sample;
    this.#least = Math.min(this.at(now), delay);
    this.#minima[0] = Math.min(this.#minima[0] ?? Infinity, delay);
  }

  /** The base has nearly been seen again, so it must not expire yet. */
  confirm(now: number): void {
    this.#minima[0] = this.at(now);
  }

  /** The route has changed: measure afresh, from this delay. */
  restart(now: number, delay: number): void {
    this.#minima.fill(Infinity);
    this.#least = Infinity;
    this.#lastSample = delay;
    this.add(now, delay);
  }
}
