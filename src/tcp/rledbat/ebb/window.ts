/** In segments: what an ordinary sender starts with (RFC 6928). */
export const INITIAL_WINDOW = 10;

/** RLWND in bytes, with what it is owed after a cut, and for how long it must not grow. */
export class Window {
  size: number;
  mss: number;
  /** The size that may be won back at once, until it has been reached. */
  owed = 0;
  #heldUntil = -Infinity;

  constructor(mss: number) {
    this.size = INITIAL_WINDOW * mss;
    this.mss = mss;
  }

  get segments(): number {
    return this.size / this.mss;
  }

  isHeld(now: number): boolean {
    return now < this.#heldUntil;
  }

  hold(until: number): void {
    this.#heldUntil = Math.max(this.#heldUntil, until);
  }

  cutTo(size: number): void {
    this.size = Math.max(Math.min(this.size, size), this.mss);
  }

  /** At the pace of slow start. */
  winBack(): void {
    this.size = Math.min(2 * this.size, this.owed);
  }

  forgetIfRepaid(): void {
    if (this.size >= this.owed) this.owed = 0;
  }
}
