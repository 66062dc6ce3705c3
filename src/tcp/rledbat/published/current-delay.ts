const CURRENT_FILTER = 4;

/** The MIN filter over the latest samples, none older than a round (RFC 6817 §2.4.2 and §2.5, RFC 9840 §4.2.1.1). */
export class CurrentDelay {
  readonly #samples: { time: number; delay: number }[] = [];

  /** Returns the filtered delay. */
  add(now: number, delay: number, maxAge: number): number {
    const samples = this.#samples;
    if (samples.push({ time: now, delay }) > CURRENT_FILTER) samples.shift();
    let least = delay;
    for (const sample of samples) if (now - sample.time < maxAge) least = Math.min(least, sample.delay);
    return least;
  }
}
