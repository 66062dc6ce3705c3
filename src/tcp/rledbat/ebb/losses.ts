/** A loss is half forgotten after this many segments. */
const MEMORY = 1500;
/** The rounds to wait, for the square of the losses remembered; and the most, which still lets us back in seconds. */
const PAUSE = { rounds: 8, most: 50 };

/** Tells a radio's stray loss, which costs little, from the frequent ones of a policer, a short buffer or an AQM. */
export class Losses {
  #remembered = 0;

  onData(segments: number): void {
    this.#remembered *= 2 ** (-segments / MEMORY);
  }

  /** Whether the latest loss followed others closely. */
  get frequent(): boolean {
    return this.#remembered > 2.4;
  }

  /** Counts a loss, and returns the rounds for which the window must not grow. */
  add(): number {
    return Math.min(PAUSE.rounds * (this.#remembered++) ** 2, PAUSE.most);
  }
}
