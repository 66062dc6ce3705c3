/** Makes a window of less than a segment, by offering one segment at a time and keeping the window closed between. */
export class Trickle {
  /** When the next segment may be offered. */
  #next = -Infinity;
  #edge = 0;
  #closed = false;

  /** Whether the right edge must stay where it is. */
  get closed(): boolean {
    return this.#closed;
  }

  get deadline(): number {
    return this.#closed ? this.#next : Infinity;
  }

  /** @param segments RLWND. */
  onSent(now: number, edge: number, segments: number, round: number): void {
    if (edge > this.#edge && !this.#closed) this.#next = now + round / segments;
    this.#edge = edge;
    // Only `update` opens it, since its caller then tells the sender.
    this.#closed ||= segments < 1 && now < this.#next;
  }

  update(now: number, segments: number): void {
    this.#closed = segments < 1 && now < this.#next;
  }
}
