import { BaseDelay } from '../base-delay.ts';
import type { Round } from './round.ts';
import { SETTLED } from './target.ts';

/** As in LEDBAT++. It matters only when a longer route is also far slower, so that no trial can pass. */
const BASE_HISTORY = 180_000;
/** So many rounds overstate the base: they have few samples, and may time the server's work. */
const FIRST_ROUNDS = 4;
/** A queue of so many targets on the way back explains any fall of the base for this long, as an upload's comes and goes. */
const WAY_BACK = { targets: 2, time: 5000 };
/** The usual rate is a mean over the bytes of this time. Time in which we give way does not count. */
const RATE_MEMORY = 10_000;

/** What the path is like with nobody else on it. */
export class Route {
  base = Infinity;
  usualRate = 0;
  /** For display. The base leaves out what the way back has grown by. */
  leastRtt = Infinity;
  readonly #history = new BaseDelay(BASE_HISTORY);
  #rounds = 0;
  #lastRound = 0;
  #hasFallen = false;
  /** What a fall is measured from. */
  #earlierBase = 0;
  /** A route that wanders gives back what trials add, which is no fall. On one that others use, a trial may have erred. */
  #kind: 'steady' | 'wandering' | 'shared' = 'steady';
  #wayBackBusyAt = -Infinity;
  #bytesRemembered = 0;

  /** The bytes that the path holds without a queue. */
  get pipe(): number {
    return this.usualRate * this.base;
  }

  /** While both ways have a queue, each empties at times that no one round trip meets. Hence `clearRtt`. */
  onRtt(now: number, rtt: number, clearRtt: number): void {
    this.#history.add(now, clearRtt);
    this.leastRtt = Math.min(this.leastRtt, rtt);
  }

  /** Without this the base would creep up, at each expiry, by the queue that still counts as empty. */
  onEmpty(now: number): void {
    this.#history.confirm(now);
  }

  onRound({ now, delay, rate, bytes, length }: Round, givingWay: boolean): void {
    if (now - this.#lastRound > BASE_HISTORY) {
      this.#kind = 'steady';
      this.#rounds = 0;
    }
    this.#lastRound = now;
    const least = this.#history.at(now);
    const base = least < Infinity ? least : Math.min(this.base, delay);
    this.#hasFallen = base < this.base;
    this.base = base;
    this.#rounds++;
    if (bytes === 0) return;
    this.#bytesRemembered = this.#bytesRemembered * Math.exp(givingWay ? 0 : -length / RATE_MEMORY) + bytes;
    this.usualRate += ((rate - this.usualRate) * bytes) / this.#bytesRemembered;
  }

  /** A trial has shown that this delay holds no queue. It may be a one-way delay that reads low, so it lowers nothing. */
  lengthen(now: number, delay: number): void {
    const base = this.#history.at(now);
    this.#history.restart(now, base < Infinity ? Math.max(delay, base) : delay);
    this.leastRtt = Infinity;
    if (this.#kind === 'steady') this.#kind = 'wandering';
  }

  /** Call once a round. True when the base has fallen, which shows that it was measured in somebody's queue. */
  wasQueue({ now, wayBack }: Round, target: number): boolean {
    if (wayBack > WAY_BACK.targets * target) this.#wayBackBusyAt = now;
    if (
      this.#rounds <= FIRST_ROUNDS ||
      now - this.#wayBackBusyAt < WAY_BACK.time ||
      this.#history.at(now) === Infinity
    ) {
      this.#earlierBase = 0;
      return false;
    }
    if (this.#kind !== 'wandering') this.#earlierBase = Math.max(this.#earlierBase, this.base);
    if (!this.#hasFallen || this.base >= this.#earlierBase - SETTLED * target) return false;
    this.#earlierBase = this.base;
    this.#kind = 'shared';
    return true;
  }
}
