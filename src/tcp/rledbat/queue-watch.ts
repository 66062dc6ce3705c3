import type { PathEstimate } from './controller.ts';
import { MIN_TARGET } from './target.ts';

/** BBR raises the queue once in 8 rounds, but for the 200 ms in which it measures its RTT. */
const BBR_CYCLE_ROUNDS = 8;
const BBR_PROBE_RTT = 200;

/** A change in queuing delay that is more than noise, and that BBR's probes exceed. */
export function margin({ target }: PathEstimate): number {
  return Math.max(target, MIN_TARGET) / 2;
}

/** Reads from the course of the queuing delay who else is on the link. */
export class QueueWatch {
  readonly #path: PathEstimate;
  #emptySince: number;
  #lastBlip = -Infinity;
  /** The part of the recent past in which there was a queue. */
  #busy = 0;
  #lastSeen: number;
  #steadySince: number;
  #low = 0;
  #high = 0;
  #lastOvershoot = -Infinity;
  #excusedUntil = -Infinity;

  constructor(path: PathEstimate, now: number) {
    this.#path = path;
    this.#emptySince = this.#steadySince = this.#lastSeen = now;
  }

  /** Returns true if the queue is driven past the target again and again, which no background flow does. */
  observe(now: number): boolean {
    const { queuingDelay, briefQueuingDelay, target, round, mss, bestRate } = this.#path;
    const step = margin(this.#path);
    const queued = queuingDelay > 0.8 * step;
    if (queued) this.#emptySince = now;
    this.#busy += (Number(queued) - this.#busy) * Math.min(1, (now - this.#lastSeen) / this.#patience);
    this.#lastSeen = now;
    if (briefQueuingDelay > 0.8 * step) this.#lastBlip = now;

    // On a thin link, a sender's burst of a few segments is more than the margin.
    const swing = Math.max(step, Math.min((4 * mss) / bestRate, target));
    const overshoot = queuingDelay > target + swing;
    this.#low = Math.min(this.#low, queuingDelay);
    this.#high = Math.max(this.#high, briefQueuingDelay);
    if (overshoot || this.#high - this.#low > 1.2 * swing) {
      this.#steadySince = now;
      this.#low = this.#high = queuingDelay;
    }

    if (!overshoot || now < this.#excusedUntil) return false;
    const repeated = now - this.#lastOvershoot < 2 * this.#patience;
    this.#lastOvershoot = now;
    this.excuse(now + 2 * round);
    return repeated;
  }

  /** Until then, an overshoot may be our own doing. */
  excuse(until: number): void {
    this.#excusedUntil = until;
  }

  /** The link has room: nobody has built a queue for longer than any rival would wait. */
  isEmpty(now: number): boolean {
    return now - this.#emptySince > this.#patience;
  }

  /** There is no queue now, and there was only seldom one, and a low one: noise, or a rival that leaves room. */
  isMostlyEmpty(now: number): boolean {
    return now > this.#emptySince && this.#busy < 1 / 3 && now - this.#lastOvershoot > this.#patience;
  }

  /** There was a queue when the segment that is reported lost now was first sent. */
  hadQueue(now: number): boolean {
    return now - this.#emptySince < 3 * this.#path.round;
  }

  /** There was a brief queue lately: either a probe of BBR's on a short path, or noise. */
  hasBlips(now: number): boolean {
    return now - this.#lastBlip <= this.#patience;
  }

  /** Other background flows hold the queue: it stands still near the target. */
  isSteady(now: number): boolean {
    return now - this.#steadySince > 2 * this.#patience;
  }

  get #patience(): number {
    return 1.5 * BBR_CYCLE_ROUNDS * this.#path.baseRtt + BBR_PROBE_RTT;
  }
}
