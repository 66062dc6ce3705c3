/** Counts arriving data in rounds: a receiver's view of the sender's flight. */
export class FlightMeter {
  /** The bytes of the last round, or of this one if that is more already. */
  flightSize = 0;
  #roundStart = -Infinity;
  #roundBytes = 0;
  #stalled = false;

  /** Returns whether these bytes begin a new round. */
  add(now: number, bytes: number, round: number): boolean {
    const elapsed = now - this.#roundStart;
    // Segments come in trains, a round apart. Ending a little early keeps two trains from counting as one.
    const ended = elapsed >= 0.875 * round;
    if (ended) {
      if (!this.#stalled) this.flightSize = (this.#roundBytes * round) / elapsed;
      this.#roundStart = now;
      this.#roundBytes = 0;
      this.#stalled = false;
    }
    this.#roundBytes += bytes;
    this.flightSize = Math.max(this.flightSize, this.#roundBytes);
    return ended;
  }

  /** The process has paused, so this round has fewer bytes than the path could carry. */
  onStall(): void {
    this.#stalled = true;
  }
}
