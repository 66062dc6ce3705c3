/** A loss is half forgotten after this many segments, or this many rounds. */
const MEMORY = { segments: 1500, rounds: 300 };
/** The rounds to wait beyond one, for the square of the losses remembered; and the most, which still lets us back in seconds. */
const PAUSE = { rounds: 4, most: 40 };
/** Where only loss shows a rival, growth in segments a round stays under half of CUBIC's least. */
const LOSSY_GROWTH = 0.25;

/** Tells a radio's stray loss, which costs little, from the frequent ones of a policer, a short buffer or an AQM. */
export class Losses {
  #remembered = 0;

  onRound(segments: number): void {
    this.#remembered *= 2 ** -Math.max(segments / MEMORY.segments, 1 / MEMORY.rounds);
  }

  onSilence(rounds: number): void {
    this.#remembered *= 2 ** (-rounds / MEMORY.rounds);
  }

  /** Whether the latest loss that was counted followed others closely. */
  get frequent(): boolean {
    return this.#remembered > 2.4;
  }

  /** In segments a round. */
  get mostGrowth(): number {
    return this.frequent ? LOSSY_GROWTH : Infinity;
  }

  /** Counts a loss, and returns the rounds for which the window must not grow. */
  add(): number {
    return Math.min(1 + PAUSE.rounds * (this.#remembered++) ** 2, PAUSE.most);
  }
}
