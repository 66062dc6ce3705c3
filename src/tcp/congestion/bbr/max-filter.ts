/** The greatest value of the last few steps of a counter, such as rounds or ProbeBW cycles (§5.5.5, §5.5.9). */
export class MaxFilter {
  /** Falling, so the first is the greatest; each is the greatest since its time. */
  readonly #entries: { value: number; time: number }[] = [];

  /** Takes a sample, and returns the greatest of the last `length` steps, the current one among them. */
  update(value: number, time: number, length: number): number {
    const entries = this.#entries;
    while ((entries[0]?.time ?? Infinity) <= time - length) entries.shift();
    const last = entries.at(-1);
    if (last?.time !== time || value > last.value) {
      while ((entries.at(-1)?.value ?? Infinity) <= value) entries.pop();
      entries.push({ value, time });
    }
    return entries[0]?.value ?? value;
  }
}
