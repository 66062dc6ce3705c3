const CAPACITY = 128;

/** When we sent the segments that the peer has yet to answer, each under a key that only ever rises. */
export class SentLog {
  /** The entry that `takeUpTo` found. */
  key = 0;
  time = 0;
  reduced = false;

  readonly #keys = new Float64Array(CAPACITY);
  readonly #times = new Float64Array(CAPACITY);
  readonly #reductions = new Uint8Array(CAPACITY);
  #head = 0;
  #count = 0;
  #lastAdded = -Infinity;

  /** The key of the oldest entry. */
  get nextKey(): number | undefined {
    return this.#count > 0 ? this.#keys[this.#head] : undefined;
  }

  /** A few dozen samples a round are plenty (RFC 9840 §4.2.1), so entries that come too fast are left out. */
  add(key: number, time: number, reduced: boolean, round: number): void {
    const crowded = this.#count >= CAPACITY / 8 && time - this.#lastAdded < (2 * round) / CAPACITY;
    if (crowded || this.#count === CAPACITY) return;
    const at = (this.#head + this.#count++) % CAPACITY;
    this.#keys[at] = key;
    this.#times[at] = this.#lastAdded = time;
    this.#reductions[at] = reduced ? 1 : 0;
  }

  /** Removes the entries with this key or a lower one, and loads the last of them. False if there were none. */
  takeUpTo(key: number): boolean {
    const before = this.#count;
    while (this.#count > 0 && (this.#keys[this.#head] ?? 0) <= key) {
      this.key = this.#keys[this.#head] ?? 0;
      this.time = this.#times[this.#head] ?? 0;
      this.reduced = this.#reductions[this.#head] === 1;
      this.#head = (this.#head + 1) % CAPACITY;
      this.#count--;
    }
    return this.#count < before;
  }
}
