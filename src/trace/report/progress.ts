import { RangeSet } from '../../tcp/receive/range-set.ts';

/** Counts each byte when it is first known to have arrived, so that a rate does not leap as a hole is filled. */
export class Progress {
  bytes = 0;
  readonly #known = new RangeSet();

  add(start: number, end: number): void {
    if (start < end) this.bytes += this.#known.add(start, end);
  }
}
