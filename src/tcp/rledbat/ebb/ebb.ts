import type { Phase } from '../types.ts';
import { Losses } from './losses.ts';
import type { Round } from './round.ts';
import { Route } from './route.ts';
import { AIM, EMPTY, SETTLED, Target } from './target.ts';
import { Trials } from './trials.ts';
import { Window } from './window.ts';

/** A cut shows in the least delay after this many rounds. */
const LAG = 2;
/** The part of a correction that one round makes. A rise shows a round later than a cut, so more would oscillate. */
const GAIN = 1 / 4;
/** Each round adds this × √segments, which evens out background flows. */
const EVEN_OUT = 0.12;
/** Growth speeds up once the queue has stayed empty for most of BBR's cycle of 8 rounds, up to a half each round. */
const BOOST = { after: 5, factor: 1.4, most: 0.5 };
/** Cuts that have had no effect deepen from this part of the window, by this factor each round. */
const FUTILE = { first: 1 / 8, factor: 2.5 };
/** Cuts leave this part of the pipe. From a single segment, a BBR sender needs 60 rounds to regain a fast path. */
const FLOOR = 0.01;
/** What is won back at once: of the window after a cut, halving with so many rounds of ebbing; of the pipe after a rival. */
const REGAIN = { part: 0.85, memory: 20, ofPipe: 0.5 };
/** A window below this part of the pipe is reported as yielding. */
const SMALL = 1 / 4;
/** An ebb of more rounds than this has met a rival. CUBIC's queue comes back within this time after a loss. */
const REST = { after: 8, time: 700 };
/** The queue is drained if it has not been gone for this long and this many rounds, so that all flows see the base. */
const DRAIN = { time: 2000, rounds: 16 };
/** A rival whose queue we took for the base gets nearly all of the link for so many rounds, to show the true one. */
const STEP_BACK = { part: 0.1, rounds: 8 };

/** The queue that cuts aim for, and that they end at, as parts of the target. */
const GOALS = {
  relief: { aim: EMPTY, until: SETTLED },
  // Below the base: when a route gets shorter our own queue fills the gap, and nothing else would show it.
  drain: { aim: -AIM, until: EMPTY },
};

/** An ebb: the window is cut, starting `from` this size. */
interface Episode {
  rounds: number;
  readonly from: number;
  readonly goal: { readonly aim: number; readonly until: number };
}

/** The default controller. docs/background.md gives its law in a paragraph. */
export class Ebb {
  window: Window;
  queue = 0;
  readonly target: Target;
  readonly route = new Route();
  readonly #trials = new Trials(this.route);
  readonly #losses = new Losses();
  #starting = true;
  #ebb: Episode | undefined;
  /** Set during a trial, to the window to go back to. */
  #beforeTrial: number | undefined;
  #roundLength = 0;
  #emptyRounds = 0;
  /** When the queue was last gone altogether, or drained. */
  #lastDrain = Infinity;

  constructor(mss: number, target: number | undefined) {
    this.window = new Window(mss);
    this.target = new Target(target);
  }

  get phase(): Phase {
    if (this.#starting) return 'slow-start';
    if (this.#beforeTrial !== undefined) return 'trial';
    if (this.yielding) return 'yielding';
    return this.#ebb ? 'slowdown' : 'avoidance';
  }

  get yielding(): boolean {
    const isSmall = this.window.size < Math.max(2 * this.window.mss, SMALL * this.route.pipe);
    return isSmall && !this.#starting && (this.#emptyRounds <= BOOST.after || this.#losses.frequent);
  }

  /** After a silence only what is known of the path still holds. */
  onIdle(rounds: number): void {
    this.window = new Window(this.window.mss);
    this.#starting = true;
    this.#ebb = this.#beforeTrial = undefined;
    this.#lastDrain = Infinity;
    this.#trials.onIdle();
    this.#losses.onSilence(rounds);
  }

  onCongestion(now: number): void {
    // A loss during an ebb is no news: delay shows that rival, and will show its end.
    const pause = this.#ebb ? 1 : this.#losses.add();
    const { frequent } = this.#losses;
    this.target.onLoss(this.queue);
    if (this.#beforeTrial !== undefined) {
      this.#trials.onRival();
      this.#endTrial(this.#beforeTrial);
    }
    const { used, owed } = this.window;
    this.#dip(now, used / 2, pause, frequent ? 0 : Math.max(owed, REGAIN.part * used));
  }

  onRound(round: Round): void {
    this.#measure(round);
    if (this.route.wasQueue(round, this.target.value)) this.#stepBack(round);
    else if (this.#beforeTrial !== undefined) this.#try(round, this.#beforeTrial);
    else if (this.#starting) this.#slowStart(round);
    else {
      this.#startOrEndEbb(round);
      if (this.#ebb) this.#cut(round, this.#ebb);
      else this.#steer(round);
    }
  }

  #measure(round: Round): void {
    const { target, route, window } = this;
    route.onRound(round, this.#ebb !== undefined);
    window.onRound(round);
    this.#losses.onRound(round.bytes / round.mss);
    this.#roundLength = round.length;
    this.queue = Math.max(0, round.delay - route.base - target.slack);
    if (!this.#starting) target.learnNoise(round, route, window.size, this.queue);
    target.update(round, route, window.size);
    this.#emptyRounds = this.queue < EMPTY * target.value ? this.#emptyRounds + 1 : 0;
    if (this.#emptyRounds > 0) route.onEmpty(round.now);
    if (this.queue === 0 || this.#lastDrain > round.now) this.#lastDrain = round.now;
  }

  #slowStart(round: Round): void {
    if (this.queue < this.target.value) {
      if (this.window.isFilled) this.window.size *= 2;
      return;
    }
    // The window has run ahead of the news, and the queue that it built may have hidden the base.
    const fits = Math.min(this.window.size, round.flight) * (1 - this.queue / round.length);
    this.#dip(round.now, fits / 2, LAG + 1, fits);
  }

  /** The proportional rule: a window that is larger by x% lengthens the RTT of a full link by x%. */
  #steer({ now, length, mss }: Round): void {
    const { window } = this;
    const boost = BOOST.factor ** Math.min(Math.max(0, this.#emptyRounds - BOOST.after), 50);
    const change = Math.min((GAIN * boost * (AIM * this.target.value - this.queue)) / length, BOOST.most);
    const step = change * window.size + EVEN_OUT * Math.sqrt(window.size * mss);
    if (step < 0) window.cutTo(window.size + step);
    else if (window.isHeld(now)) return;
    else if (this.#emptyRounds > 0 && window.owed > window.size) window.winBack();
    else if (window.isFilled) window.size += Math.min(step, this.#losses.mostGrowth * mss);
  }

  #startOrEndEbb({ now, length }: Round): void {
    const target = this.target.value;
    const isStale = now - this.#lastDrain > Math.max(DRAIN.time, DRAIN.rounds * length);
    const from = this.window.size;
    if (this.queue > target) this.#ebb ??= { rounds: 0, from, goal: GOALS.relief };
    if (isStale && this.#emptyRounds === 0) this.#ebb ??= { rounds: 0, from, goal: GOALS.drain };
    if (this.#ebb && this.queue < this.#ebb.goal.until * target) this.#endEbb(now, this.#ebb);
  }

  #endEbb(now: number, ebb: Episode): void {
    this.#ebb = undefined;
    if (ebb.goal === GOALS.drain) this.#lastDrain = now;
    const metRival = ebb.rounds > REST.after;
    const owed = Math.max(this.window.owed, REGAIN.part * ebb.from) * 2 ** (-ebb.rounds / REGAIN.memory);
    this.window.owed = this.#losses.frequent ? 0 : Math.max(owed, metRival ? REGAIN.ofPipe * this.route.pipe : 0);
    if (metRival) this.window.hold(now + REST.time);
    this.#trials.onDrained(metRival ? 0 : this.window.size / ebb.from);
  }

  /** First takes off what would drain a queue of our own, so a false alarm costs little. A rival's queue stays. */
  #cut(round: Round, ebb: Episode): void {
    const { window, target } = this;
    const drained = window.sent * (1 - (this.queue - ebb.goal.aim * target.value) / round.length);
    const futile = ebb.rounds++ < LAG ? 0 : FUTILE.first * FUTILE.factor ** (ebb.rounds - LAG - 1);
    window.cutTo(Math.max(Math.min(drained, window.size * (1 - futile)), window.size / 2, FLOOR * this.route.pipe));
    if (this.#trials.isDue(round, target)) this.#beforeTrial = window.size;
  }

  #try(round: Round, before: number): void {
    const { window } = this;
    const verdict = this.#trials.judge(round, this.target);
    if (this.queue === 0) {
      this.#beforeTrial = undefined;
    } else if (verdict === 'rival') {
      this.#endTrial(before);
    } else if (verdict === 'route') {
      this.#ebb = this.#beforeTrial = undefined;
    } else if (verdict === 'grow' && window.isFilled) {
      const goal = this.#trials.goal(round) * round.length + round.connections * round.mss;
      window.size = Math.min(this.#trials.growth * window.size, goal);
    }
  }

  #endTrial(window: number): void {
    this.#beforeTrial = undefined;
    this.window.cutTo(window);
  }

  #stepBack({ now }: Round): void {
    const { size } = this.window;
    this.target.forgetNoise();
    this.#ebb = this.#beforeTrial = undefined;
    this.#emptyRounds = 0;
    this.#dip(now, STEP_BACK.part * size, STEP_BACK.rounds, REGAIN.part * size);
  }

  /** Cuts the window for so many rounds, and then wins back what is owed if the queue is empty. */
  #dip(now: number, size: number, rounds: number, owed: number): void {
    this.#starting = false;
    this.window.owed = owed;
    // Half a round early, since rounds are not all of one length.
    this.window.hold(now + (rounds - 0.5) * this.#roundLength);
    this.window.cutTo(size);
  }
}
