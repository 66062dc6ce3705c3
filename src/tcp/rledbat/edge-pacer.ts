/** How much faster than RLWND a round the edge may move, so that the sender can catch up. */
const HEADROOM = 1.25;
/** The most that the edge moves at once: this many milliseconds' worth, or this many segments. */
const BURST_TIME = 3;
const BURST_SEGMENTS = 4;

/**
 * Spreads out a large opening of the window. After a repaired loss or a stall a whole window is acknowledged at once,
 * and a sender that does not pace answers with a burst, which overflows a short buffer or passes for a rival's queue.
 * It also makes a window of less than a segment, by closing it between one segment and the next.
 */
export class EdgePacer {
  #edge = Infinity;
  /** A token bucket of bytes by which the edge may move. */
  #credit = 0;
  #burst = 0;
  /** The credit that is worth a window update. */
  #step = 0;
  #rate = 0;
  #time = -Infinity;
  #least = 0;

  update(now: number, rlwnd: number, round: number, mss: number): void {
    const trickle = rlwnd < mss;
    this.#rate = ((trickle ? 1 : HEADROOM) * rlwnd) / round;
    this.#burst = trickle ? mss : Math.max(this.#rate * BURST_TIME, BURST_SEGMENTS * mss);
    this.#step = trickle ? mss - 1 : this.#burst / 2;
    this.#least = trickle ? 0 : 2 * mss;
    if (now <= this.#time) return;
    this.#credit = Math.min(this.#credit + this.#rate * (now - this.#time), this.#burst);
    this.#time = now;
  }

  onSent(edge: number): void {
    this.#credit = Math.max(0, this.#credit - Math.max(0, edge - this.#edge));
    this.#edge = edge;
  }

  /** The largest window to offer now. */
  limit(rcvNxt: number): number {
    if (this.#least === 0) return this.#credit > this.#step ? this.#burst : 0;
    return Math.max(Math.floor(this.#edge + this.#credit - rcvNxt), this.#least);
  }

  /** When to offer more of what is being held back; Infinity if nothing is. */
  deadline(rcvNxt: number, rlwnd: number): number {
    const lacking = this.#step + 1 - this.#credit;
    return lacking >= 1 && this.#rate > 0 && rlwnd > this.limit(rcvNxt) ? this.#time + lacking / this.#rate : Infinity;
  }
}
