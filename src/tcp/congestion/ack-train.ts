import type { AckSample } from './controller.ts';

/** A train of fewer milliseconds is lost in the batching of hosts and links. */
const LEAST_TRAIN = 4;
/** Too many for the initial window, whose ACKs may meet a process that is still compiling its code. */
const LEAST_SEGMENTS = 10;
/** ACKs may come this much closer together than the data did. */
const BATCHING = 0.5;
/** A whole round that is this much faster than a train shows that something else held the train up. */
const DISPROOF = 1.2;

/**
 * Measures the bottleneck during the first slow start. Data that is sent back to back leaves the bottleneck at its rate,
 * and so do the ACKs. A standing queue tells the same only later, when cwnd is already twice too large.
 */
export class AckTrain {
  /** In bytes a millisecond. 0 until it is measured, and Infinity once the measurement has proved wrong. */
  rate = 0;
  #start = 0;
  #bytes = 0;
  #leastRtt = Infinity;
  #lastAck = 0;
  #longestGap = 0;

  onAck({ now, delivered, rtt, newRound, cwndLimited }: AckSample, smss: number): void {
    const length = now - this.#start;
    this.#bytes += delivered;
    this.#longestGap = Math.max(this.#longestGap, now - this.#lastAck);
    this.#lastAck = now;
    if (newRound) {
      if (this.rate > 0 && length >= LEAST_TRAIN && this.#bytes > DISPROOF * this.rate * length) this.rate = Infinity;
      this.#start = now;
      this.#bytes = this.#longestGap = 0;
      this.#leastRtt = rtt < 0 ? Infinity : rtt;
      return;
    }
    if (rtt < 0) return;
    this.#leastRtt = Math.min(this.#leastRtt, rtt);
    // Only a train that went in faster than it came out has met the bottleneck. One long gap is a delayed ACK.
    const queued = rtt - this.#leastRtt >= length / 4 && this.#longestGap <= length / 2;
    if (queued && length >= LEAST_TRAIN && this.#bytes >= LEAST_SEGMENTS * smss && cwndLimited) {
      this.rate = Math.max(this.rate, this.#bytes / (length + BATCHING));
    }
  }
}
