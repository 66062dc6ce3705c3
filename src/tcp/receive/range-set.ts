/** A set of stream positions, held as sorted half-open ranges that neither overlap nor touch. */
export class RangeSet {
  /** Start and end of each range in turn. */
  readonly #edges: number[] = [];

  get size(): number {
    return this.#edges.length >> 1;
  }

  startOf(index: number): number {
    return this.#edges[2 * index] ?? Infinity;
  }

  endOf(index: number): number {
    return this.#edges[2 * index + 1] ?? Infinity;
  }

  /** The index of the first range that ends after `position`; `size` if there is none. */
  search(position: number): number {
    let low = 0;
    let high = this.size;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.endOf(middle) > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  /** The first position from `position` on that is not in the set. */
  nextAbsent(position: number): number {
    const index = this.search(position);
    return this.startOf(index) <= position ? this.endOf(index) : position;
  }

  /** The first position from `position` on that is in the set; Infinity if there is none. */
  nextPresent(position: number): number {
    return Math.max(position, this.startOf(this.search(position)));
  }

  /** Whether adding this range would extend another, so that `size` does not grow. */
  touches(start: number, end: number): boolean {
    return this.startOf(this.search(start - 1)) <= end;
  }

  /** Returns how many positions were not in the set before. */
  add(start: number, end: number): number {
    const edges = this.#edges;
    const first = this.search(start - 1);
    let last = first;
    let known = 0;
    while (this.startOf(last) <= end) {
      known += this.endOf(last) - this.startOf(last);
      last++;
    }
    if (last === first) {
      edges.splice(2 * first, 0, start, end);
      return end - start;
    }
    edges[2 * first + 1] = Math.max(end, this.endOf(last - 1));
    edges[2 * first] = Math.min(start, this.startOf(first));
    if (last > first + 1) edges.splice(2 * first + 2, 2 * (last - first - 1));
    return this.endOf(first) - this.startOf(first) - known;
  }

  removeBelow(position: number): void {
    if (this.startOf(0) >= position) return;
    const gone = this.search(position);
    if (gone > 0) this.#edges.splice(0, 2 * gone);
    if (this.startOf(0) < position) this.#edges[0] = position;
  }

  clear(): void {
    this.#edges.length = 0;
  }
}
