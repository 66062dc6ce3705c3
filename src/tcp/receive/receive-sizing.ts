const INITIAL_SIZE = 128 * 1024;
/** Twice for a sender in slow start, and twice again for the data that piles up behind a loss. */
const HEADROOM = 4;
/** One tick of the timestamp clock. */
const LEAST_PERIOD = 1;

/** Grows the receive buffer with what the user reads in a round trip, so that it limits only a slow reader. */
export class ReceiveSizing {
  size: number;
  readonly #max: number;
  #rtt = 0;
  #lastEcho = Number.NEGATIVE_INFINITY;
  #periodStart = 0;
  #totalAtStart = 0;

  constructor(max: number) {
    this.#max = max;
    this.size = Math.min(INITIAL_SIZE, max);
  }

  /** A full segment echoed our timestamp. A pure receiver has no other way to see the RTT grow. */
  onEcho(now: number, echoedAt: number): void {
    if (echoedAt <= this.#lastEcho) return;
    this.#lastEcho = echoedAt;
    const sample = now - echoedAt;
    // A sender that paused makes a sample too long, never too short.
    this.#rtt = this.#rtt === 0 || sample < this.#rtt ? sample : this.#rtt + (sample - this.#rtt) / 8;
  }

  /**
   * @param total Bytes dealt with so far.
   * @param srtt The sender's estimate, for a peer without timestamps.
   */
  onProgress(now: number, total: number, srtt: number): void {
    const period = Math.max(this.#rtt || srtt, LEAST_PERIOD);
    const elapsed = now - this.#periodStart;
    if (elapsed < period) return;
    const perRoundTrip = ((total - this.#totalAtStart) * period) / elapsed;
    this.size = Math.min(this.#max, Math.max(this.size, Math.ceil(HEADROOM * perRoundTrip)));
    this.#periodStart = now;
    this.#totalAtStart = total;
  }
}
