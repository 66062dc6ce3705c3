/** RFC 9293 §3.8.4 (MUST-28). */
export const DEFAULT_KEEPALIVE_IDLE = 2 * 3600 * 1000;

/** What `setKeepAlive` gives a kernel socket in Node. */
const PROBE_INTERVAL = 1000;
const MAX_PROBES = 10;

/** When to ask a silent peer whether it is still there (RFC 9293 §3.8.4). */
export class Keepalive {
  deadline: number;
  readonly #idle: number;
  readonly #interval: number;
  readonly #mostProbes: number;
  #probes = 0;

  /** 0 stands for the default. */
  constructor(idle: number, interval: number, probes: number, now: number) {
    this.#idle = idle || DEFAULT_KEEPALIVE_IDLE;
    this.#interval = interval || PROBE_INTERVAL;
    this.#mostProbes = probes || MAX_PROBES;
    this.deadline = now + this.#idle;
  }

  restart(now: number): void {
    this.#probes = 0;
    this.deadline = now + this.#idle;
  }

  /** At the deadline: true to send a probe, false to give up. */
  probe(now: number): boolean {
    this.deadline = now + this.#interval;
    return this.#probes++ < this.#mostProbes;
  }
}
