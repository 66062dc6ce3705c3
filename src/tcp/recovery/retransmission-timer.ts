import type { RttEstimator } from '../send/rtt.ts';

/** R2 (RFC 9293 §3.8.3): about a quarter of an hour, as in Linux. */
export const MAX_RETRIES = 15;

/** The timer of RFC 6298 §5. */
export class RetransmissionTimer {
  deadline = Infinity;
  /** Expiries since the peer last showed progress. */
  retries = 0;
  /** Expiries since the last RTT sample: by Karn's algorithm, only that ends the backoff. */
  backoff = 0;
  readonly #rtt: RttEstimator;

  constructor(rtt: RttEstimator) {
    this.#rtt = rtt;
  }

  get rto(): number {
    return this.backoff === 0 ? this.#rtt.rto : this.#rtt.backedOff(this.backoff);
  }

  /** §5.1. */
  start(now: number): void {
    if (this.deadline === Infinity) this.restart(now);
  }

  restart(now: number): void {
    this.deadline = now + this.rto;
  }

  /** §5.2 and §5.3. */
  onProgress(now: number, outstanding: boolean): void {
    this.retries = 0;
    this.deadline = outstanding ? now + this.rto : Infinity;
  }

  /** §5.5 and §5.6. */
  onExpiry(now: number): void {
    this.retries++;
    this.backoff++;
    this.restart(now);
  }
}
