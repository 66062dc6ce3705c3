import type { Phase } from '../types.ts';
import { Losses } from './losses.ts';
import type { Round } from './round.ts';
import { Route } from './route.ts';
import { AIM, EMPTY, SETTLED, Target } from './target.ts';
import { INITIAL_WINDOW, Window } from './window.ts';

/** A cut shows in the least delay after this many rounds. */
const LAG = 2;
/** So many rounds overstate the base: they have few samples, and may time the server's work. */
const FIRST_ROUNDS = 4;
/** The part of a correction that one round makes. A rise shows a round later than a cut, so more would oscillate. */
const GAIN = 1 / 4;
/** Each round adds this × √segments, which evens out background flows. */
const EVEN_OUT = 0.12;
/** Growth speeds up once the queue has stayed empty for most of BBR's cycle of 8 rounds, up to a half each round. */
const BOOST = { after: 5, factor: 1.4, most: 0.5 };
/** Cuts that have had no effect deepen from this part of the window, by this factor each round. */
const FUTILE = { first: 1 / 8, factor: 2.5 };
/** The part of the window that is won back at once after a cut. It halves with so many rounds of ebbing. */
const REGAIN = { part: 0.85, memory: 20 };
/** An ebb of more rounds than this has met a rival. CUBIC's queue comes back within this time after a loss. */
const REST = { after: 8, time: 700 };
/** The queue is drained if it has not been empty for this long and this many rounds, so that all flows see the base. */
const DRAIN = { time: 2000, rounds: 16 };
/** A rival whose queue we took for the base gets nearly all of the link for so many rounds, to show the true one. */
const STEP_BACK = { part: 0.1, rounds: 8 };
/** In multiples of what arrives: the largest window that may grow, which lets BBR probe, and that a cut starts from. */
const SPARE = { growth: 1.4, cut: 1.1 };

/** An ebb: the window is cut, starting `from` this size, until the queue is under `until` × the target. */
interface Episode {
  rounds: number;
  readonly from: number;
  readonly until: number;
}

/** The default controller. docs/background.md gives its law in a paragraph. */
export class Ebb {
  window: Window;
  base = Infinity;
  queue = 0;
  readonly target: Target;
  readonly route = new Route();
  readonly #losses = new Losses();
  #rounds = 0;
  #starting = true;
  #ebb: Episode | undefined;
  /** Set during a trial, to the window to go back to. */
  #beforeTrial: number | undefined;
  /** The window under which the packets of this round were sent. */
  #lastWindow: number;
  /** How much of it the last two rounds used. One can be nearly empty, while data waits behind a hole. */
  readonly #flights = [Infinity, Infinity];
  #roundLength = 0;
  #emptyRounds = 0;
  #lastEmpty = Infinity;
  /** Since the last step back. */
  #highestBase = 0;
  #lastWayBack = -Infinity;
  /** Other background flows give way to a trial, so it can pass in their queue. The next drain goes deeper, to see. */
  #baseInDoubt = false;

  constructor(mss: number, target: number | undefined) {
    this.window = new Window(mss);
    this.#lastWindow = this.window.size;
    this.target = new Target(target);
  }

  get phase(): Phase {
    if (this.#starting) return 'slow-start';
    if (this.#beforeTrial !== undefined) return 'trial';
    if (this.yielding) return 'yielding';
    return this.#ebb ? 'slowdown' : 'avoidance';
  }

  get yielding(): boolean {
    const isSmall = this.window.size < Math.max(2 * this.window.mss, this.#smallWindow);
    return isSmall && !this.#starting && (this.#emptyRounds <= BOOST.after || this.#losses.frequent);
  }

  /** After a silence only what is known of the path still holds. */
  onIdle(rounds: number): void {
    this.window = new Window(this.window.mss);
    this.#lastWindow = this.window.size;
    this.#starting = true;
    this.#ebb = this.#beforeTrial = undefined;
    this.#flights.fill(Infinity);
    this.#lastEmpty = Infinity;
    this.route.onIdle();
    this.#losses.onSilence(rounds);
  }

  onCongestion(now: number): void {
    const pause = this.#losses.add();
    const { frequent } = this.#losses;
    if (frequent) this.target.stayBelow(now, this.queue);
    if (this.#beforeTrial !== undefined) {
      this.route.onRival();
      this.#endTrial(this.#beforeTrial);
    }
    const used = Math.min(this.window.size, this.#sendable);
    this.#dip(now, used / 2, pause, frequent ? 0 : Math.max(this.window.owed, REGAIN.part * used));
  }

  onRound(round: Round): void {
    this.#measure(round);
    const sent = Math.min(this.#lastWindow, this.#sendable);
    this.#lastWindow = this.window.size;
    if (this.#rounds > FIRST_ROUNDS && this.#baseFell(round)) this.#stepBack(round);
    else if (this.#beforeTrial !== undefined) this.#try(round, this.#beforeTrial);
    else if (this.#starting) this.#slowStart(round);
    else {
      this.#startOrEndEbb(round);
      if (this.#ebb) this.#cut(round, this.#ebb, sent);
      else this.#steer(round);
    }
  }

  /** A quarter of what the link has carried. Below it, a noisy delay leaves steering too little to grow by. */
  get #smallWindow(): number {
    return (this.route.bestRate * this.base) / 4;
  }

  /** A sender that its own cwnd holds back would not feel a cut from the whole window. */
  get #sendable(): number {
    return SPARE.cut * Math.max(...this.#flights);
  }

  /** Senders use whole segments, so each connection may leave nearly one. */
  #isUsed({ flight, connections, mss }: Round): boolean {
    return this.window.size < SPARE.growth * flight + (connections + 1) * mss;
  }

  #measure(round: Round): void {
    const { target, route } = this;
    const base = route.baseAt(round.now);
    // Until the RTT is known: the first delays are the least sound, as the process is still starting.
    this.base = base < Infinity ? base : Math.min(this.#rounds < LAG ? Infinity : this.base, round.delay);
    this.queue = Math.max(0, round.delay - this.base - target.slack);
    this.window.mss = round.mss;
    this.#flights[this.#rounds % 2] = round.flight;
    this.#rounds++;
    this.#roundLength = round.length;
    this.#losses.onRound(round.bytes / round.mss);
    route.onRound(round);
    if (!this.#starting) target.learnNoise(round, this.window.size, this.queue);
    target.update(round, this.base, this.window.size, route.bestRate);
    this.#emptyRounds = this.queue < EMPTY * target.value ? this.#emptyRounds + 1 : 0;
    if (this.#emptyRounds > 0) route.onEmpty(round.now);
    if (this.#emptyRounds > 0 || this.#lastEmpty > round.now) this.#lastEmpty = round.now;
  }

  #slowStart(round: Round): void {
    // A handshake or some headers are too few samples to tell a short queue from noise.
    const isSparse = round.flight < (INITIAL_WINDOW / 2) * round.mss;
    if (this.queue < this.target.value * (isSparse ? 1 : (AIM + EMPTY) / 2)) {
      if (this.#isUsed(round)) this.window.size *= 2;
      return;
    }
    // The window has run ahead of the news, and the queue that it built may have hidden the base.
    const fits = Math.min(this.window.size, round.flight) * (1 - this.queue / round.length);
    this.#dip(round.now, fits / 2, LAG + 1, fits);
  }

  /** The proportional rule: a window that is larger by x% lengthens the RTT of a full link by x%. */
  #steer(round: Round): void {
    const { length, mss } = round;
    const { window } = this;
    window.forgetIfRepaid();
    const boost = BOOST.factor ** Math.min(Math.max(0, this.#emptyRounds - BOOST.after), 50);
    const change = Math.min((GAIN * boost * (AIM * this.target.value - this.queue)) / length, BOOST.most);
    const step = change * window.size + EVEN_OUT * Math.sqrt(window.size * mss);
    if (step < 0) window.cutTo(window.size + step);
    else if (window.isHeld(round.now)) return;
    else if (this.#emptyRounds > 0 && window.owed > 0) window.winBack();
    else if (this.#isUsed(round)) window.size += Math.min(step, this.#losses.mostGrowth * mss);
  }

  #startOrEndEbb({ now, length }: Round): void {
    const target = this.target.value;
    const isStale = now - this.#lastEmpty > Math.max(DRAIN.time, DRAIN.rounds * length);
    if (this.queue > target) this.#ebb ??= { rounds: 0, from: this.window.size, until: SETTLED };
    if (isStale) this.#ebb ??= { rounds: 0, from: this.window.size, until: EMPTY };
    if (this.#ebb && this.queue < this.#ebb.until * target) this.#endEbb(now, this.#ebb);
  }

  #endEbb(now: number, ebb: Episode): void {
    this.#ebb = undefined;
    const metRival = ebb.rounds > REST.after;
    const owed = Math.max(this.window.owed, REGAIN.part * ebb.from) * 2 ** (-ebb.rounds / REGAIN.memory);
    this.window.owed = this.#losses.frequent ? 0 : Math.max(owed, metRival ? this.#smallWindow : 0);
    if (metRival) this.window.hold(now + REST.time);
    this.route.onDrained(metRival ? 0 : this.window.size / ebb.from);
    if (ebb.until !== EMPTY || !this.#baseInDoubt) return;
    this.#baseInDoubt = false;
    this.#dip(now, ebb.from / 2, 1, this.window.owed);
  }

  /** First takes off what would drain a queue of our own, so a false alarm costs little. A rival's queue stays. */
  #cut(round: Round, ebb: Episode, sent: number): void {
    const drained = sent * (1 - (this.queue - (ebb.until * this.target.value) / 2) / round.length);
    const futile = ebb.rounds++ < LAG ? 0 : FUTILE.first * FUTILE.factor ** (ebb.rounds - LAG - 1);
    this.window.cutTo(Math.max(Math.min(drained, this.window.size * (1 - futile)), this.window.size / 2));
    if (!this.window.isHeld(round.now) && this.route.wantsTrial(round, this.target))
      this.#beforeTrial = this.window.size;
  }

  #try(round: Round, before: number): void {
    const verdict = this.route.judge(round, this.target);
    if (verdict === 'rival') {
      this.#endTrial(before);
    } else if (verdict === 'route') {
      this.#ebb = undefined;
      this.#lastEmpty = round.now;
      this.#baseInDoubt = true;
      this.#endTrial(this.window.size);
    } else if (this.#isUsed(round)) {
      this.window.size = Math.min(
        (1 + BOOST.most) * this.window.size,
        this.route.goal(round) * round.length + round.connections * round.mss,
      );
    }
  }

  #endTrial(window: number): void {
    this.#beforeTrial = undefined;
    this.window.cutTo(window);
    this.#lastWindow = this.window.size;
  }

  /** Shows that we began in somebody's queue. */
  #baseFell({ now, wayBack }: Round): boolean {
    if (wayBack > 2 * this.target.value) this.#lastWayBack = now;
    if (now - this.#lastWayBack < 5000) this.#highestBase = 0;
    if (this.route.baseAt(now) < Infinity) this.#highestBase = Math.max(this.#highestBase, this.base);
    return this.base < this.#highestBase - SETTLED * this.target.value;
  }

  #stepBack({ now }: Round): void {
    this.#highestBase = this.base;
    this.target.forgetNoise();
    this.#ebb = undefined;
    this.#emptyRounds = 0;
    this.#dip(now, STEP_BACK.part * this.window.size, this.window.segments >= 2 ? STEP_BACK.rounds : 0);
    this.#endTrial(this.window.size);
  }

  /** Cuts the window for so many rounds, and then wins it back if the queue is empty. */
  #dip(now: number, size: number, rounds: number, owed = REGAIN.part * this.window.size): void {
    this.#starting = false;
    this.window.owed = owed;
    // Half a round early, since rounds are not all of one length.
    this.window.hold(now + (rounds - 0.5) * this.#roundLength);
    this.window.cutTo(size);
  }
}
