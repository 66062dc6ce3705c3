import type { Phase } from '../types.ts';
import type { BackgroundController, PathEstimate } from './controller.ts';

export const LEDBAT_PLUS_PLUS_TARGET = 60;
export const LEDBAT_PLUS_PLUS_BASE_HISTORY = 180_000;
/** In segments. */
export const MIN_WINDOW = 2;
const SLOWDOWN_ROUNDS = 2;
/** The time between slowdowns, in lengths of the last one. */
const SLOWDOWN_SPACING = 9;

/** Segments of growth in a round. It is less than Reno's on a short path, whose buffer may never reach the target. */
export function gain(path: PathEstimate): number {
  return 1 / Math.min(16, Math.ceil((2 * path.target) / path.baseRtt));
}

/** LEDBAT++ (draft-irtf-iccrg-ledbat-plus-plus) as published. */
export class LedbatPlusPlus implements BackgroundController {
  window: number;
  phase: Phase = 'slow-start';
  readonly #path: PathEstimate;
  /** Infinity during the first slow start. */
  #ssthresh = Infinity;
  #slowdownStart = 0;
  #nextSlowdown = Infinity;

  constructor(path: PathEstimate, window: number) {
    this.#path = path;
    this.window = window;
  }

  onData(now: number, bytes: number): void {
    if (this.phase === 'slow-start') this.#slowStart(now, bytes);
    else if (this.phase === 'slowdown') this.#holdSlowdown(now);
    else if (now >= this.#nextSlowdown) this.#startSlowdown(now);
    else this.#avoidCongestion(bytes);
  }

  onCongestion(now: number): void {
    const least = MIN_WINDOW * this.#path.mss;
    this.window = Math.max(this.window / 2, least);
    if (this.phase === 'slowdown') this.#ssthresh = Math.max(this.#ssthresh / 2, least);
    else if (this.phase === 'slow-start') this.#endSlowStart(now);
  }

  onIdle(): void {
    this.phase = 'slow-start';
    this.#ssthresh = Infinity;
    this.window = MIN_WINDOW * this.#path.mss;
  }

  #slowStart(now: number, bytes: number): void {
    const { queuingDelay, target, flightSize } = this.#path;
    const done = this.#ssthresh === Infinity ? queuingDelay > 0.75 * target : this.window >= this.#ssthresh;
    // A sender that has less to send than before would never reach ssthresh.
    const stuck = this.window >= 2 * flightSize && queuingDelay > target;
    if (done || stuck) this.#endSlowStart(now);
    else if (this.window < 2 * flightSize)
      this.window = Math.min(this.window + gain(this.#path) * bytes, this.#ssthresh);
  }

  #endSlowStart(now: number): void {
    const first = this.#ssthresh === Infinity;
    this.phase = 'avoidance';
    this.#nextSlowdown = now + (first ? 2 * this.#path.round : SLOWDOWN_SPACING * (now - this.#slowdownStart));
  }

  #avoidCongestion(bytes: number): void {
    const { mss, queuingDelay, target, flightSize } = this.#path;
    const { window } = this;
    let perRound = gain(this.#path) * mss;
    if (queuingDelay > target) perRound = Math.max(perRound - window * (queuingDelay / target - 1), -window / 2);
    if (perRound > 0 && window > flightSize + MIN_WINDOW * mss) return;
    this.window = Math.max(window + perRound * Math.min(1, bytes / Math.max(window, flightSize)), MIN_WINDOW * mss);
  }

  /** Empties our part of the queue, so that every flow on the path can see the base delay. */
  #startSlowdown(now: number): void {
    this.phase = 'slowdown';
    this.#slowdownStart = now;
    this.#ssthresh = this.window;
    this.window = MIN_WINDOW * this.#path.mss;
  }

  #holdSlowdown(now: number): void {
    if (now - this.#slowdownStart >= SLOWDOWN_ROUNDS * this.#path.round) this.phase = 'slow-start';
  }
}
