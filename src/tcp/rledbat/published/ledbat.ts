import type { Phase } from '../types.ts';
import type { BackgroundController, PathEstimate } from './controller.ts';

// RFC 6817 §2.5. Windows are in segments.
export const LEDBAT_TARGET = 100;
export const LEDBAT_BASE_HISTORY = 10 * 60_000;
const GAIN = 1;
const ALLOWED_INCREASE = 1;
const MIN_CWND = 2;

/** LEDBAT (RFC 6817 §2.4.2), with the slow start that §2.2 permits. */
export class Ledbat implements BackgroundController {
  window: number;
  phase: Phase = 'slow-start';
  readonly #path: PathEstimate;

  constructor(path: PathEstimate, window: number) {
    this.#path = path;
    this.window = window;
  }

  onData(_now: number, bytes: number): void {
    const { mss, target, queuingDelay, flightSize } = this.#path;
    if (queuingDelay > target / 2) this.phase = 'avoidance';
    if (this.phase === 'slow-start') {
      if (this.window < 2 * flightSize) this.window += bytes;
      return;
    }
    const offTarget = (target - queuingDelay) / target;
    const window = this.window + (GAIN * offTarget * bytes * mss) / this.window;
    // A receiver learns the flight size a round late and in whole segments, so the limit cuts only at twice its size.
    const limit = flightSize + (ALLOWED_INCREASE + 1) * mss;
    const maxAllowed = Math.min(Math.max(this.window, limit), 2 * limit);
    this.window = Math.max(Math.min(window, maxAllowed), MIN_CWND * mss);
  }

  onCongestion(): void {
    this.phase = 'avoidance';
    this.window = Math.min(this.window, Math.max(this.window / 2, MIN_CWND * this.#path.mss));
  }

  /** The congestion timeout. Backing it off is left to the sender's RTO. */
  onIdle(): void {
    this.phase = 'slow-start';
    this.window = this.#path.mss;
  }
}
