import type { Phase } from '../types.ts';
import { Losses } from './losses.ts';
import type { Round } from './round.ts';
import { Route } from './route.ts';
import { Target } from './target.ts';

/** In segments: what an ordinary sender starts with (RFC 6928). */
export const INITIAL_WINDOW = 10;
/** The queue to steer for, and one that counts as empty, as parts of the target. */
const AIM = 0.6;
const EMPTY = 0.3;
/** A change of the window shows in the delay after this many rounds, so each round makes half of the correction. */
const LAG = 2;
/** Each round adds this × √segments, which evens out background flows. */
const EVEN_OUT = 0.12;
/** Growth speeds up once the queue has stayed empty for most of BBR's cycle of 8 rounds, up to a half each round. */
const BOOST = { after: 5, factor: 1.4, most: 0.5 };
/** Where only loss shows a rival, growth in segments a round stays under half of CUBIC's least. */
const LOSSY_STEP = 0.25;
/** Cuts that have had no effect deepen from this part of the window, by this factor each round. */
const FUTILE = { first: 1 / 8, factor: 2.5 };
/** The part of the window that is won back at once after an ebb. It halves with so many rounds of ebbing. */
const REGAIN = { part: 0.85, memory: 20 };
/** The queue is drained if it has not been empty for this long and this many rounds, so that all flows see the base. */
const DRAIN = { time: 3000, rounds: 16 };
/** A rival whose queue we took for the base gets this long to show where the base really is. */
const LATECOMER_PAUSE = 1000;

/** An ebb: the window is cut, starting `from` this size, until the queue is under `until` × the target. */
interface Episode {
  rounds: number;
  readonly from: number;
  readonly until: number;
}

/** The default controller. docs/background.md gives its law in a paragraph. */
export class Ebb {
  window: number;
  base = Infinity;
  queue = 0;
  readonly target: Target;
  readonly route = new Route();
  readonly #losses = new Losses();
  #mss: number;
  #rounds = 0;
  #starting = true;
  #ebb: Episode | undefined;
  /** Set during a trial, to the window to go back to. */
  #beforeTrial: number | undefined;
  /** The window under which the packets of this round were sent, and how much of it they used. */
  #lastWindow: number;
  #flight = Infinity;
  #regain = 0;
  /** Rounds for which the window may not grow. */
  #pause = 0;
  #emptyRounds = 0;
  #lastEmpty = Infinity;
  #firstBase = 0;

  constructor(mss: number, target: number | undefined) {
    this.window = this.#lastWindow = INITIAL_WINDOW * mss;
    this.#mss = mss;
    this.target = new Target(target);
  }

  get phase(): Phase {
    if (this.#starting) return 'slow-start';
    if (this.#beforeTrial !== undefined) return 'trial';
    if (this.yielding) return 'yielding';
    return this.#ebb ? 'slowdown' : 'avoidance';
  }

  get yielding(): boolean {
    const isSmall = this.window < Math.max(2 * this.#mss, (this.route.bestRate * this.base) / 4);
    return isSmall && !this.#starting && (this.#emptyRounds <= BOOST.after || this.#losses.frequent);
  }

  /** After a silence only what is known of the path still holds. */
  onIdle(): void {
    this.window = this.#lastWindow = INITIAL_WINDOW * this.#mss;
    this.#starting = true;
    this.#ebb = this.#beforeTrial = undefined;
    this.#regain = this.#pause = 0;
    this.#flight = this.#lastEmpty = Infinity;
    this.route.onIdle();
  }

  onCongestion(now: number): void {
    this.#pause = Math.max(this.#pause, this.#losses.add());
    const { frequent } = this.#losses;
    if (frequent) this.target.stayBelow(now, this.queue);
    if (this.#beforeTrial !== undefined) {
      this.route.onRival();
      this.#endTrial(this.#beforeTrial);
    }
    this.#regain = frequent ? 0 : REGAIN.part * this.window;
    this.#starting = false;
    this.#cutTo(Math.min(this.window, 1.2 * this.#flight) / 2);
  }

  onRound(round: Round): void {
    // A sender that its own cwnd holds back would not feel a cut from the whole window.
    const sent = Math.min(this.#lastWindow, 1.1 * Math.max(round.flight, this.#flight));
    this.#lastWindow = this.window;
    this.#measure(round);
    if (this.#rounds > LAG && this.#baseFell(round)) this.#stepBack(round);
    else if (this.#beforeTrial !== undefined) this.#try(round, this.#beforeTrial);
    else if (this.#starting) this.#slowStart(round);
    else {
      this.#startOrEndEbb(round);
      if (this.#ebb) this.#cut(round, this.#ebb, sent);
      else this.#steer(round);
    }
  }

  get #isUsed(): boolean {
    return this.window < 1.4 * this.#flight + 2 * this.#mss;
  }

  #measure(round: Round): void {
    const { target, route } = this;
    const base = route.baseAt(round.now);
    this.base = base < Infinity ? base : Math.min(this.base, round.delay);
    this.queue = Math.max(0, round.delay - this.base - target.slack);
    this.#mss = round.mss;
    this.#flight = round.flight;
    this.#rounds++;
    this.#pause--;
    this.#losses.onRound(round.bytes / round.mss);
    route.onRound(round);
    if (!this.#starting && this.queue <= 2 * target.value) target.learnNoise(round);
    target.update(round, this.base, this.window, route.bestRate);
    this.#emptyRounds = this.queue < EMPTY * target.value ? this.#emptyRounds + 1 : 0;
    if (this.#emptyRounds > 0) route.onEmpty(round.now);
    if (this.#emptyRounds > 0 || this.#lastEmpty > round.now) this.#lastEmpty = round.now;
  }

  /** Shows that we began in somebody's queue. The first rounds do not count, as they may time the server's work. */
  #baseFell({ now }: Round): boolean {
    if (this.route.baseAt(now) < Infinity) this.#firstBase ||= this.base;
    return this.base < this.#firstBase - this.target.value;
  }

  #stepBack({ length }: Round): void {
    this.#firstBase = this.base;
    this.#starting = false;
    this.#ebb = undefined;
    this.#regain = this.#emptyRounds = 0;
    if (this.window >= 2 * this.#mss) this.#pause = LATECOMER_PAUSE / length;
    this.#endTrial(this.window / 10);
  }

  #slowStart({ length, flight }: Round): void {
    if (this.queue < (this.target.value * (AIM + EMPTY)) / 2) {
      if (this.#isUsed) this.window *= 2;
      return;
    }
    // The window has run ahead of the news. A dip takes out the queue that it built, which may have hidden the base.
    this.#starting = false;
    this.#regain = Math.min(this.window, flight) * (1 - this.queue / length);
    this.#pause = LAG + 1;
    this.#cutTo(this.#regain / 2);
  }

  #startOrEndEbb({ now, length }: Round): void {
    const target = this.target.value;
    const stale = now - this.#lastEmpty > Math.max(DRAIN.time, DRAIN.rounds * length);
    if (this.queue > target) this.#ebb ??= { rounds: 0, from: this.window, until: AIM };
    if (stale) this.#ebb ??= { rounds: 0, from: this.window, until: EMPTY };
    const ebb = this.#ebb;
    if (ebb === undefined || this.queue >= ebb.until * target) return;
    this.#ebb = undefined;
    this.#regain = this.#losses.frequent ? 0 : REGAIN.part * ebb.from * 2 ** (-ebb.rounds / REGAIN.memory);
    this.route.onDrained(this.window > AIM * ebb.from, ebb.rounds);
  }

  /** First takes off what would drain a queue of our own, so a false alarm costs little. A rival's queue stays. */
  #cut(round: Round, ebb: Episode, sent: number): void {
    const target = this.target.value;
    const drained = sent * (1 - (this.queue - (ebb.until * target) / 2) / round.length);
    const futile = ebb.rounds++ < LAG ? 0 : FUTILE.first * FUTILE.factor ** (ebb.rounds - LAG - 1);
    this.#cutTo(Math.max(Math.min(drained, this.window * (1 - futile)), this.window / 2));
    if (this.route.wantsTrial(round, AIM * target)) this.#beforeTrial = this.window;
  }

  #try(round: Round, before: number): void {
    const { value, slack } = this.target;
    const verdict = this.route.judge(round, value, EMPTY * value + slack);
    if (verdict === 'rival') {
      this.#endTrial(before);
    } else if (verdict === 'route') {
      this.#ebb = undefined;
      this.#lastEmpty = round.now;
      this.#endTrial(this.window);
    } else if (this.#isUsed) {
      this.window = Math.min((1 + BOOST.most) * this.window, this.route.goal(round) * round.length + round.mss);
    }
  }

  #endTrial(window: number): void {
    this.#beforeTrial = undefined;
    this.#cutTo(window);
    this.#lastWindow = this.window;
  }

  /** The proportional rule: a window that is larger by x% lengthens the RTT of a full link by x%. */
  #steer({ length, mss }: Round): void {
    const boost = BOOST.factor ** Math.min(Math.max(0, this.#emptyRounds - BOOST.after), 50);
    const change = Math.min((boost * (AIM * this.target.value - this.queue)) / length / LAG, BOOST.most);
    const step = change * this.window + EVEN_OUT * Math.sqrt(this.window * mss);
    if (step < 0) this.#cutTo(this.window + step);
    else if (this.#pause > 0) return;
    else if (this.#emptyRounds > 0 && this.window < this.#regain) this.window = Math.min(2 * this.window, this.#regain);
    else if (this.#isUsed) this.window += this.#losses.frequent ? Math.min(step, LOSSY_STEP * mss) : step;
  }

  #cutTo(window: number): void {
    this.window = Math.max(Math.min(this.window, window), this.#mss);
  }
}
