/** The part of the queue at a loss that leaves room to see a rival before the next. */
const ROOM = 1 / 3;
/** With its slack, this stays under the 5 ms that CoDel allows. */
const LEAST = 2.6;
/** Under the ceiling there are no losses to learn from, so it doubles in this time. */
const DOUBLING = 60_000;
/** A link is noisy if in this part of so many rounds the delay scatters by as much as the least ceiling. */
const NOISY = { part: 1 / 3, rounds: 32 };

/**
 * A short buffer or an AQM drops packets before a rival's queue can pass the usual target, so losses put a ceiling on
 * it. It does not bind on a noisy link: losses there are the radio's, and so low a target could not fill it.
 */
export class Ceiling {
  #value = Infinity;
  #now = Infinity;
  /** A link has to show that it is calm. Under a ceiling, a noisy one could keep the window too small to show otherwise. */
  #noisyPart = 1 / 2;

  get value(): number {
    return this.#noisyPart > NOISY.part ? Infinity : this.#value;
  }

  onRound(now: number): void {
    this.#value *= 2 ** (Math.max(0, now - this.#now) / DOUBLING);
    this.#now = now;
  }

  /** Counts rounds, since a mean would be ruled by the few in which a loss is repaired. */
  onSpread(spread: number): void {
    this.#noisyPart += (Number(spread > LEAST) - this.#noisyPart) / NOISY.rounds;
  }

  /** One loss may be chance, so it no more than halves the target. */
  onLoss(queue: number, target: number): void {
    this.#value = Math.min(this.#value, Math.max(LEAST, ROOM * queue, target / 2));
  }
}
