import type { Round } from './round.ts';
import type { Route } from './route.ts';
import { EMPTY, SETTLED, type Target } from './target.ts';

/** Rounds of ebbing before a trial: the least lets a web page through undisturbed, and the most keeps trials cheap. */
const WAIT = { least: 5, most: 80 };
/** A cut that leaves more of the window than this is a small one. */
const SMALL_CUT = 0.6;
/** A trial passes at this part of the usual rate, which no rival would leave to us without a longer queue. */
const OWNED = 0.75;
/** A longer route may be slower too, so each trial in a row tries for less, but for more than a rival would leave. */
const MODESTY = { factor: 0.7, least: 1 / 3 };
/** A trial fails once its rounds above the target lead by so many. On a noisy link a single one means nothing. */
const STRIKES = 3;
/** Fewer segments a round prove nothing either way: they are no rate, and a paced sender's waits pass for delay. */
const FEW = 4;

type Tolerance = Pick<Target, 'value' | 'slack'>;
export type Verdict = 'grow' | 'wait' | 'rival' | 'route';

/**
 * A longer route looks like a rival's queue, as neither goes away when we cut the window. A trial tells them apart: it
 * takes the delay for the base, and passes if the usual rate then comes back with no more of it.
 */
export class Trials {
  readonly #route: Route;
  #wait = WAIT.most;
  #waited = 0;
  /** The least delay since the wait began. */
  #low = Infinity;
  #strikes = 0;
  /** The trials that have failed since the queue was last gone. */
  #failures = 0;

  constructor(route: Route) {
    this.#route = route;
  }

  /** A queue that a small cut drains was ours, and where that is usual, the next that stays is worth an early trial. */
  onDrained(partLeft: number): void {
    this.#failures = 0;
    this.#waitLonger(partLeft > SMALL_CUT ? 1 / 4 : 1.5);
  }

  /** After a silence anything may have changed. */
  onIdle(): void {
    this.#failures = 0;
    this.#waitLonger(0);
  }

  onRival(): void {
    this.#failures++;
    this.#waitLonger(4);
  }

  /** The factor by which a trial grows the window each round: that of slow start where rivals have been rare. */
  get growth(): number {
    return this.#wait === WAIT.least ? 2 : 1.5;
  }

  /** The rate that a trial tries for. */
  goal({ mss, length }: Round): number {
    const part = Math.max(MODESTY.factor ** this.#failures, MODESTY.least);
    return Math.max(part * this.#route.usualRate, (FEW * mss) / length);
  }

  /** Call in each round of an ebb. True if it is time for a trial, and the delay is near its least. */
  isDue(round: Round, target: Tolerance): boolean {
    const { delay, rate } = round;
    if (this.#waited > 2 * this.#wait) this.#waitLonger(1);
    this.#low = Math.min(this.#low, delay);
    const isLow = delay < this.#low + SETTLED * target.value;
    return ++this.#waited >= this.#wait && rate < OWNED * this.goal(round) && isLow;
  }

  /** Call in each round of a trial. */
  judge(round: Round, { value, slack }: Tolerance): Verdict {
    const { now, delay, rate, flight, mss } = round;
    this.#low = Math.min(this.#low, delay);
    if (delay > this.#low + value && flight >= FEW * mss) {
      if (++this.#strikes < STRIKES) return 'wait';
      this.onRival();
      return 'rival';
    }
    this.#strikes = Math.max(0, this.#strikes - 1);
    if (rate < OWNED * this.goal(round) || delay > this.#low + EMPTY * value + slack) return 'grow';
    this.#route.lengthen(now, this.#low);
    this.#failures = 0;
    this.#waitLonger(1);
    return 'route';
  }

  #waitLonger(factor: number): void {
    this.#wait = Math.min(Math.max(this.#wait * factor, WAIT.least), WAIT.most);
    this.#waited = this.#strikes = 0;
    this.#low = Infinity;
  }
}
