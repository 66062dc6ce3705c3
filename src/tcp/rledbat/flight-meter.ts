/** The time in which the best rate and spacing seen lose half their weight. */
const MEMORY = 300_000;
/** So many rounds in a row that a stall has upset are averaged, which evens the stalls out. */
const STALLED_ROUNDS = 8;

/** Counts arriving data in rounds: a receiver's view of the sender's flight, and of what the link can carry. */
export class FlightMeter {
  /** The bytes of the last round, or of this one if that is more already. */
  flightSize = 0;
  /** The highest rate of a round, in bytes a millisecond. */
  bestRate = 0;
  /** The least time between two arrivals, for each byte. On a slow link it is the link's own. */
  byteTime = Infinity;
  lastArrival = Infinity;
  #roundStart = -Infinity;
  #roundBytes = 0;
  #roundByteTime = Infinity;
  #lastRoundByteTime = Infinity;
  /** The rounds since the last one that counted. */
  readonly #skipped = { rounds: 0, bytes: 0, time: 0 };

  /**
   * Returns whether these bytes begin a new round.
   * @param stalled The process has paused, so that arrivals are bunched, and fewer than the path could carry.
   */
  add(now: number, bytes: number, round: number, stalled: boolean): boolean {
    // Segments come in trains, a round apart. Ending a little early keeps two trains from counting as one.
    const ended = now - this.#roundStart >= 0.875 * round;
    if (ended) this.#endRound(now, round, stalled);
    else if (!stalled) this.#roundByteTime = Math.min(this.#roundByteTime, (now - this.lastArrival) / bytes);
    this.lastArrival = now;
    this.#roundBytes += bytes;
    this.flightSize = Math.max(this.flightSize, this.#roundBytes);
    return ended;
  }

  #endRound(now: number, round: number, stalled: boolean): void {
    const elapsed = now - this.#roundStart;
    const skipped = this.#skipped;
    if (stalled && elapsed < Infinity) {
      skipped.rounds++;
      skipped.bytes += this.#roundBytes;
      skipped.time += elapsed;
    }
    if (!stalled || skipped.rounds === STALLED_ROUNDS) {
      const rate = stalled ? skipped.bytes / skipped.time : this.#roundBytes / elapsed;
      skipped.rounds = skipped.bytes = skipped.time = 0;
      const aging = 2 ** Math.min(elapsed / MEMORY, 16);
      this.flightSize = rate * round;
      this.bestRate = Math.max(rate, this.bestRate / aging);
      // One batch of packets can be as close as it likes: it takes two rounds in a row.
      this.byteTime = Math.min(this.byteTime * aging, Math.max(this.#roundByteTime, this.#lastRoundByteTime, 1e-9));
    }
    this.#lastRoundByteTime = this.#roundByteTime;
    this.#roundByteTime = Infinity;
    this.#roundStart = now;
    this.#roundBytes = 0;
  }
}
