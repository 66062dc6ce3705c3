import { BaseDelay } from '../base-delay.ts';
import type { Round } from './round.ts';
import { EMPTY, SETTLED, type Target } from './target.ts';

/** As in LEDBAT++. It matters only when a longer route is also slower, so that no trial can pass. */
const BASE_HISTORY = 180_000;
/** Rounds of ebbing before a trial: the least shows the first cut's effect, and the most keeps trials cheap. */
const WAIT = { least: 6, most: 120 };
/** A cut that leaves more of the window than this is a small one. */
const SMALL_CUT = 0.6;
/** A trial passes at this part of the best rate, which no rival would leave to us without a longer queue. */
const OWNED = 0.8;
/** The best rate is a mean over so many rounds, and is half forgotten after so many milliseconds' worth of data. */
const BEST = { rounds: 4, memory: 30_000 };

type Tolerance = Pick<Target, 'value' | 'slack'>;

/**
 * The base delay. A longer route looks like a rival's queue, as neither goes away when we cut the window. A trial
 * tells them apart: it takes the delay for the base, and passes if our best rate then comes back with no more of it.
 */
export class Route {
  bestRate = 0;
  /** For display. The base leaves out what the way back has grown by. */
  leastRtt = Infinity;
  readonly #base = new BaseDelay(BASE_HISTORY);
  #meanRate = 0;
  #wait = WAIT.most;
  /** The least delay of the rounds that we have waited. */
  #low = Infinity;
  #waited = 0;

  baseAt(now: number): number {
    return this.#base.at(now);
  }

  onRtt(now: number, rtt: number): void {
    this.#base.add(now, rtt);
    this.leastRtt = Math.min(this.leastRtt, rtt);
  }

  /** Without this the base would creep up, at each expiry, by the queue that still counts as empty. */
  onEmpty(now: number): void {
    this.#base.confirm(now);
  }

  onRound({ rate, bytes }: Round): void {
    this.#meanRate += (rate - this.#meanRate) / BEST.rounds;
    const forgotten = bytes > 0 && this.bestRate > 0 ? bytes / (this.bestRate * BEST.memory) : 0;
    this.bestRate = Math.max(this.#meanRate, this.bestRate * 2 ** -forgotten);
  }

  /** A queue that a small cut drains was ours, and where that is usual, the next that stays is worth an early trial. */
  onDrained(partLeft: number): void {
    this.#waitLonger(partLeft > SMALL_CUT ? 1 / 4 : 1.5);
  }

  /** After a silence anything may have changed. */
  onIdle(): void {
    this.#waitLonger(0);
  }

  /** The rate that a trial tries for. Fewer than four segments a round would prove nothing. */
  goal({ mss, length }: Round): number {
    return Math.max(this.bestRate, (4 * mss) / length);
  }

  /** Call in each round of an ebb. True if it is time for a trial, and the delay is near its least. */
  wantsTrial(round: Round, target: Tolerance): boolean {
    const { delay, rate } = round;
    if (this.#waited > 2 * this.#wait) this.#waitLonger(1);
    this.#low = Math.min(this.#low, delay);
    const isLow = delay < this.#low + SETTLED * target.value;
    return ++this.#waited >= this.#wait && rate < OWNED * this.goal(round) && isLow;
  }

  /** Call in each round of a trial. */
  judge(round: Round, { value, slack }: Tolerance): 'rival' | 'route' | 'open' {
    const { now, delay, rate } = round;
    this.#low = Math.min(this.#low, delay);
    if (delay > this.#low + value) {
      this.onRival();
      return 'rival';
    }
    if (rate < OWNED * this.goal(round) || delay > this.#low + EMPTY * value + slack) return 'open';
    // Only RTT samples may lower the base: a one-way delay can read too low, and nothing would raise it again.
    const base = this.baseAt(now);
    this.#base.restart(now, base < Infinity ? Math.max(this.#low, base) : this.#low);
    this.leastRtt = Infinity;
    this.#waitLonger(1);
    return 'route';
  }

  onRival(): void {
    this.#waitLonger(4);
  }

  #waitLonger(factor: number): void {
    this.#wait = Math.min(Math.max(this.#wait * factor, WAIT.least), WAIT.most);
    this.#waited = 0;
    this.#low = Infinity;
  }
}
