import type { BackgroundController, PathEstimate, Phase } from './controller.ts';
import { gain, MIN_WINDOW, SLOWDOWN_ROUNDS } from './ledbat-plus-plus.ts';
import { margin, QueueWatch } from './queue-watch.ts';

/** Slowdowns fall on multiples of this, so that all connections of a stack empty the queue together. */
const SLOWDOWN_PERIOD = 30_000;
/** The part of the window that a slowdown keeps. */
const SLOWDOWN_DEPTH = 1 / 8;
/** The part of the link that we keep while yielding. A BBR sender needs some rate to grow back from. */
const YIELDING_SHARE = 1 / 40;
/** While only blips speak of a rival we test the link, at intervals that double between these two. */
const FIRST_RETRY = 500;
const LAST_RETRY = 4000;
/** Whatever we see, we test it after this long and this many rounds, in case all of it is noise. */
const LONGEST_WAIT = 10_000;
const LONGEST_WAIT_ROUNDS = 50;
const MAX_FUTILE_DECREASES = 3;
/** A change of the window shows in the delay after this many rounds. */
const FEEDBACK_ROUNDS = 2;

/**
 * The default controller: LEDBAT++, changed so that it gives way to BBR too and comes back within seconds.
 * docs/background.md sets the two side by side.
 */
export class Ebb implements BackgroundController {
  window: number;
  phase: Phase = 'slow-start';
  readonly #path: PathEstimate;
  readonly #watch: QueueWatch;
  #phaseStart: number;
  /** Where slow start ends at the latest. */
  #ssthresh = Infinity;
  /** The window that filled the link, as far as we knew when slow start began. */
  #pipe = 0;
  /** Since when a queue has kept slow start from growing. */
  #heldSince = Infinity;
  #nextSlowdown = Infinity;
  #nextDecrease = 0;
  #beforeDecrease = 0;
  /** Decreases in a row that have left the queue well above the target. */
  #futileDecreases = 0;
  #retryAfter = FIRST_RETRY;
  #lastYielded = -Infinity;
  /** This slow start began without the queue having been empty. */
  #retrying = false;

  constructor(path: PathEstimate, window: number, now: number) {
    this.#path = path;
    this.window = window;
    this.#phaseStart = now;
    this.#watch = new QueueWatch(path, now);
  }

  onData(now: number, bytes: number): void {
    if (this.#watch.observe(now) && this.phase !== 'yielding') this.#startYielding(now);
    else if (this.phase === 'avoidance') this.#avoidCongestion(now, bytes);
    else if (this.phase === 'slow-start') this.#slowStart(now, bytes);
    else if (this.phase === 'yielding') this.#keepYielding(now);
    else if (now - this.#phaseStart >= SLOWDOWN_ROUNDS * this.#path.round) this.#startSlowStart(now, this.#ssthresh);
  }

  onCongestion(now: number): void {
    this.#ssthresh /= 2;
    // A queue that overflows brings both delay and loss, but only one decrease a round (RFC 9840 §4.1.1).
    const justDecreased = now < this.#nextDecrease - this.#path.round;
    this.#decrease(now, (justDecreased ? this.#beforeDecrease : this.window) / 2);
    if (this.phase === 'yielding') return;
    // A short buffer or an AQM drops before a rival can overshoot. But a full link that we did not fill gives it away.
    if (this.#watch.hadQueue(now) && this.#isOutweighed) this.#startYielding(now);
    else if (this.phase === 'slow-start') this.#startAvoidance(now);
  }

  onIdle(now: number): void {
    if (this.phase === 'yielding') return;
    this.#reduceTo(0);
    this.#startSlowStart(now);
  }

  get #isOutweighed(): boolean {
    const { flightSize, bestRate, baseRtt } = this.#path;
    return flightSize < 0.6 * bestRate * baseRtt;
  }

  #startSlowStart(now: number, ssthresh = Infinity): void {
    const { bestRate, round, queuingDelay } = this.#path;
    this.#pipe = bestRate * (round - queuingDelay);
    this.#ssthresh = ssthresh;
    this.#heldSince = Infinity;
    this.#retrying = this.phase === 'yielding' && this.#watch.hasBlips(now);
    this.#enter('slow-start', now);
  }

  #slowStart(now: number, bytes: number): void {
    const { queuingDelay, flightSize, round } = this.#path;
    const limit = (this.#ssthresh === Infinity ? 1 : 2) * margin(this.#path);
    this.#heldSince = queuingDelay > limit ? Math.min(this.#heldSince, now) : Infinity;
    if (this.window >= this.#ssthresh) {
      this.#startAvoidance(now);
    } else if (this.#heldSince <= now) {
      this.#watch.excuse(this.#heldSince + 2 * FEEDBACK_ROUNDS * round);
      if (now - this.#heldSince >= round - queuingDelay) this.#leaveSlowStart(now);
    } else if (this.window < 2 * flightSize) {
      // News of a queue comes late, so grow gently where one is likely: near the window that filled the link before.
      const distance = Math.abs(this.window - this.#pipe) / Math.max(this.window, this.#pipe);
      const growth = Math.max(Math.min(distance, 1 - queuingDelay / limit), 1 / 8);
      this.window = Math.min(this.window + growth * bytes, this.#ssthresh);
    }
  }

  /** The queue has stood for a round, so the link is full. */
  #leaveSlowStart(now: number): void {
    const { queuingDelay, target, flightSize, round } = this.#path;
    // The window has run ahead of the news. Keep the one that gives this rate with the queue near its target.
    this.#decrease(now, (flightSize * (round - queuingDelay + 0.75 * target)) / round);
    if (this.#retrying && this.#isOutweighed) this.#startYielding(now);
    else this.#startAvoidance(now);
  }

  #startAvoidance(now: number): void {
    if (this.#nextSlowdown === Infinity) this.#nextSlowdown = now + FEEDBACK_ROUNDS * this.#path.round;
    this.#enter('avoidance', now);
  }

  #avoidCongestion(now: number, bytes: number): void {
    const { queuingDelay, flightSize, mss } = this.#path;
    // A small window gives the delay filter fewer samples, so it reads higher. Without this it would never catch up.
    const target = this.#path.target * (0.8 + 0.8 / Math.sqrt(this.window / mss));
    if (queuingDelay <= target + margin(this.#path) / 2) this.#futileDecreases = 0;
    if (now >= this.#nextSlowdown) {
      this.#startSlowdown(now);
    } else if (this.#watch.isEmpty(now)) {
      this.#startSlowStart(now);
    } else if (queuingDelay > target) {
      if (now >= this.#nextDecrease) this.#drainExcess(now, target);
    } else if (this.window < 1.125 * flightSize + MIN_WINDOW * mss) {
      // On a thin link, a segment a round from each of a few flows would overshoot the target by itself.
      const segments = Math.min(gain(this.#path), Math.sqrt(this.window / mss) / 10);
      this.window += Math.max((segments * mss) / this.window, this.#refill(target)) * bytes;
    }
  }

  /**
   * Growth that wins back what a false alarm took, by a quarter of the target a round. It stops at the best rate so
   * far: beside a rival that was there first, the base is too high, and a queue may pass for none.
   */
  #refill(target: number): number {
    const { queuingDelay, bestRate, baseRtt, round } = this.#path;
    return queuingDelay < target / 4 && this.window < bestRate * baseRtt ? target / 4 / round : 0;
  }

  /** Takes off no more than would empty a queue of our own, so a false alarm costs no rate. A rival shows by staying. */
  #drainExcess(now: number, target: number): void {
    const { queuingDelay, round, mss } = this.#path;
    const nothingLeft = this.window <= MIN_WINDOW * mss;
    const drain = Math.min(target / 4 + 3 * (queuingDelay - target), target);
    this.#decrease(now, this.window * Math.max(0.5, 1 - drain / round));
    if (++this.#futileDecreases > MAX_FUTILE_DECREASES || nothingLeft) this.#startYielding(now);
  }

  #startSlowdown(now: number): void {
    this.#ssthresh = this.window;
    this.#reduceTo(this.window * SLOWDOWN_DEPTH);
    this.#postponeSlowdown(now);
    this.#enter('slowdown', now);
  }

  #postponeSlowdown(now: number): void {
    this.#nextSlowdown = (Math.round(now / SLOWDOWN_PERIOD) + 1) * SLOWDOWN_PERIOD;
  }

  #startYielding(now: number): void {
    const { mss, bestRate, baseRtt } = this.#path;
    this.window = Math.min(this.window, mss * Math.max(Math.floor((YIELDING_SHARE * bestRate * baseRtt) / mss), 1));
    this.#futileDecreases = 0;
    const again = now - this.#lastYielded < LAST_RETRY / 2 + 20 * baseRtt;
    this.#retryAfter = again ? Math.min(2 * this.#retryAfter, LAST_RETRY) : FIRST_RETRY;
    this.#enter('yielding', now);
  }

  #keepYielding(now: number): void {
    const { queuingDelay, baseRtt } = this.#path;
    const waited = now - this.#phaseStart;
    const clear = this.#watch.hasBlips(now)
      ? waited > this.#retryAfter && this.#watch.isMostlyEmpty(now)
      : this.#watch.isEmpty(now);
    const overdue = waited > LONGEST_WAIT + LONGEST_WAIT_ROUNDS * baseRtt && queuingDelay < margin(this.#path);
    this.#lastYielded = now;
    this.#postponeSlowdown(now);
    if (clear || overdue) this.#startSlowStart(now);
    else if (this.#watch.isSteady(now)) this.#startAvoidance(now);
  }

  #decrease(now: number, window: number): void {
    this.#beforeDecrease = this.window;
    this.#reduceTo(window);
    this.#nextDecrease = now + FEEDBACK_ROUNDS * this.#path.round;
  }

  #reduceTo(window: number): void {
    this.window = Math.min(this.window, Math.max(window, MIN_WINDOW * this.#path.mss));
  }

  #enter(phase: Phase, now: number): void {
    this.phase = phase;
    this.#phaseStart = now;
  }
}
