import { distance } from '../../../wire/sequence.ts';
import { MAX_SKEW, TimestampUnit } from './timestamp-unit.ts';

const EPOCH = 4000;
const EPOCHS = 45;

interface Offset {
  time: number;
  value: number;
}

/**
 * The delay from the sender to us (RFC 9840 §4.2.2), plus the least delay on the way back, so that it compares with
 * an RTT.
 *
 * The two clocks are compared on the way back, from our ACK leaving to the sender's stamp on its echo. Our own download
 * builds no queue there, so the controller cannot disturb the estimate of skew as the RFC warns that it may.
 */
export class OneWayDelay {
  /** How much faster the sender's clock runs than ours, as a fraction. */
  skew = 0;
  readonly #unit = new TimestampUnit();
  #lastTsval = -1;
  /** `lastTsval` without wrapping. */
  #ticks = 0;
  /** For each epoch, the least difference between the sender's stamp and the time at which our ACK left. */
  #offsets: Offset[] = [];
  /** The exchange with the least RTT while the unit was unknown. Later ones may all meet a queue. */
  readonly #quickest = { rtt: Infinity, sent: 0, ticks: 0 };
  #lastOffset = -Infinity;
  #epochEnd = -Infinity;
  /** The least of the offsets, carried back to time 0 along the skew. */
  #intercept = Infinity;
  /** The least of the RTTs, each less the least offset of its time. */
  #leastForward = Infinity;

  /** Milliseconds a tick of the sender's clock; 0 while unknown. */
  get tick(): number {
    return this.#unit.tick;
  }

  /** Takes the TSval of each new segment. Returns whether it is the first with that value. */
  advance(tsval: number): boolean {
    const step = this.#lastTsval < 0 ? 0 : distance(tsval, this.#lastTsval);
    this.#lastTsval = tsval;
    this.#ticks += step;
    return step > 0;
  }

  /** The latest segment was the first to echo an ACK that left at `sent`. */
  calibrate(sent: number, arrival: number): void {
    const { tick } = this;
    const quickest = this.#quickest;
    this.#unit.add(sent, this.#ticks, arrival);
    if (this.tick !== tick) {
      this.#forgetOffsets();
      if (this.tick > 0 && quickest.rtt < Infinity) this.#addOffset(quickest.sent, quickest.ticks);
      quickest.rtt = Infinity;
    }
    if (this.tick > 0) {
      this.#addOffset(sent, this.#ticks);
      this.#leastForward = Math.min(this.#leastForward, arrival - sent - this.#offsetAt(sent));
    } else if (arrival - sent < quickest.rtt) {
      quickest.rtt = arrival - sent;
      quickest.sent = sent;
      quickest.ticks = this.#ticks;
    }
  }

  /** The latest segment's delay, too large by up to a tick. Infinity until the sender's clock is known. */
  delay(arrival: number): number {
    return arrival + this.#offsetAt(arrival) - (this.#ticks - 1) * this.tick;
  }

  /**
   * The least RTT, less what the way back has since shrunk by. A sender's clock that runs faster than we think makes
   * `delay` read too low, and a slower one this, so the larger of the two is safe.
   */
  leastRtt(now: number): number {
    return this.#leastForward + this.#offsetAt(now);
  }

  #offsetAt(time: number): number {
    return this.#intercept + this.skew * time;
  }

  #forgetOffsets(): void {
    this.#offsets = [];
    this.#lastOffset = -Infinity;
    this.#intercept = this.#leastForward = Infinity;
  }

  #addOffset(sent: number, ticks: number): void {
    const offset = ticks * this.tick - sent;
    // It takes two in a row to lower the least, so that one forged echo cannot (RFC 9840 §6).
    const value = Math.max(offset, this.#lastOffset);
    this.#lastOffset = offset;
    const current = this.#offsets.at(-1);
    if (current === undefined || sent >= this.#epochEnd) {
      this.#startEpoch({ time: sent, value });
    } else if (value < current.value) {
      current.time = sent;
      current.value = value;
    }
    this.#intercept = Math.min(this.#intercept, value - this.skew * sent);
  }

  #startEpoch(first: Offset): void {
    const past = this.#offsets.filter(({ time }) => first.time - time < EPOCHS * EPOCH);
    const slope = medianSlope(past);
    if (liesOnLine(past, slope, this.tick + 1)) this.skew = slope;
    this.#intercept = Math.min(...past.map(({ time, value }) => value - this.skew * time));
    this.#offsets = [...past, first];
    this.#epochEnd = first.time + EPOCH;
  }
}

/** Whether most points are near the lower envelope with this slope. If not, a queue on the way back has moved them. */
function liesOnLine(points: Offset[], slope: number, tolerance: number): boolean {
  const heights = points.map(({ time, value }) => value - slope * time);
  const lowest = Math.min(...heights);
  return heights.filter((height) => height < lowest + tolerance).length >= Math.max(3, points.length / 2);
}

/** The Theil-Sen estimate, over the pairs whose slope a clock could have caused; any other is a queue's. */
function medianSlope(points: Offset[]): number {
  const slopes = points
    .flatMap((a, i) => points.slice(i + 2).map((b) => (b.value - a.value) / (b.time - a.time)))
    .filter((slope) => Math.abs(slope) <= MAX_SKEW)
    .sort((a, b) => a - b);
  return slopes[slopes.length >> 1] ?? 0;
}
