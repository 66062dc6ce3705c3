import type { AckSample } from './controller.ts';

/** In milliseconds. The bursts of the pacer and the batching of hosts cause smaller swings. */
const LEAST_SWING = 2;
/** On a long path, where windows are large, so are those swings. As a share of the RTT. */
const LEAST_SHARE = 0.02;

/**
 * Tells jitter from slow start's own queue. Within a round that queue builds up, and may drain once, when pacing takes
 * over from a train. An RTT that then rises anew is the work of the path.
 */
export class JitterWatch {
  /** 1 while the RTT rises, -1 while it falls. */
  #direction = 1;
  /** The furthest that it has gone that way. */
  #extreme = 0;
  #turns = 0;

  /** Returns whether the round so far shows jitter. */
  onAck({ rtt, newRound }: AckSample): boolean {
    if (newRound) {
      this.#direction = 1;
      this.#extreme = this.#turns = 0;
    }
    if (rtt < 0) return false;
    const back = this.#direction * (this.#extreme - rtt);
    const turned = back >= Math.max(LEAST_SWING, LEAST_SHARE * rtt);
    if (turned) {
      this.#direction = -this.#direction;
      this.#turns++;
    }
    if (turned || back < 0) this.#extreme = rtt;
    return this.#turns >= 2;
  }
}
