import type { Segment } from '../../../wire/segment.ts';
import type { DelaySample } from '../types.ts';
import { OneWayDelay } from './one-way-delay.ts';
import { type RttSampler, TimestampSampler, WindowEdgeSampler } from './rtt-sampler.ts';

/** A sender's clock that is coarser than this cannot show a queue. */
const MAX_TICK = 10;
/** Our process may wait this long for a processor without the pause being noticed as a stall. */
const HICCUP = 20;
/** After this long a silence the sender's clock may have wrapped. */
const CLOCK_MEMORY = 180_000;
/** So many segments in a row without the timestamps that were agreed show that something strips them. */
const UNSTAMPED = 2;

/** Turns segments into samples of delay (RFC 9840 §4.2), and holds the latest. */
export class DelayMeter implements DelaySample {
  rtt = Infinity;
  oneWay = Infinity;
  clearRtt = Infinity;
  mayLowerBase = false;
  #sampler: RttSampler;
  #clock = new OneWayDelay();
  #lastArrival = Infinity;
  #lastDelay = Infinity;
  #pausesInRow = 0;
  #unstamped = 0;

  constructor(timestamps: boolean) {
    this.#sampler = timestamps ? new TimestampSampler() : new WindowEdgeSampler();
  }

  get hasTimestamps(): boolean {
    return this.#sampler instanceof TimestampSampler;
  }

  onSent(now: number, segment: Segment, rightEdge: number, reduced: boolean, round: number): void {
    this.#sampler.onSent(now, segment, rightEdge, reduced, round);
  }

  /** The silence until now was of our making, so the sender has data and answers at once. */
  onWindowOpened(now: number): void {
    this.#lastArrival = now;
  }

  /** Uses up an echo without a sample. A pure ACK may have been delayed (§4.2.1.2), a duplicate be a replay (§6). */
  skip(segment: Segment, seq: number): void {
    this.#sampler.match(segment, seq, true);
  }

  /** Takes a segment with new data. Returns whether it gave a sample. */
  sample(arrival: number, segment: Segment, seq: number, mss: number, round: number): boolean {
    this.#unstamped = segment.hasTimestamps ? 0 : this.#unstamped + 1;
    if (this.#unstamped === UNSTAMPED && this.hasTimestamps) this.#sampler = new WindowEdgeSampler();
    if (arrival - this.#lastArrival > CLOCK_MEMORY) this.#clock = new OneWayDelay();
    const { sent } = this.#sampler;
    const matched = this.#sampler.match(segment, seq, segment.payloadLength % mss === 0) && sent.time < arrival;
    // The sender may have had to wait for more window, or for more data, before it could answer (§4.2.1.1).
    const paused = this.#followsPause(arrival, round);
    this.rtt = matched && !sent.reduced && !paused ? arrival - sent.time : Infinity;
    this.oneWay = this.hasTimestamps && segment.hasTimestamps ? this.#oneWay(arrival, segment, matched) : Infinity;
    this.clearRtt = Math.min(this.rtt, Math.max(this.oneWay, this.#clock.leastRtt(arrival)));
    this.mayLowerBase = 2 * segment.payloadLength >= mss;
    return Math.min(this.rtt, this.oneWay) < Infinity;
  }

  /**
   * Call after each sample. A segment that is read soon after a pause of our process has waited for any part of it, so
   * its delay is taken to have changed only by what the pause cannot explain.
   */
  excuse(ago: number, pause: number): void {
    const delay = Math.min(this.rtt, this.oneWay);
    const hasWaited = ago >= 0 && ago < pause / 2;
    this.#lastDelay = hasWaited ? Math.min(delay, Math.max(delay - pause, this.#lastDelay)) : delay;
    if (!hasWaited) return;
    this.oneWay = this.#lastDelay;
    this.mayLowerBase = false;
  }

  #oneWay(arrival: number, segment: Segment, matched: boolean): number {
    const clock = this.#clock;
    const newTick = clock.advance(segment.tsval);
    if (matched) clock.calibrate(this.#sampler.sent.time, arrival);
    const delay = clock.delay(arrival);
    return (newTick || matched) && delay > 0 && clock.tick <= MAX_TICK ? delay : Infinity;
  }

  /** With one segment in flight, a queue that has jumped looks like pause after pause, so only two in a row count. */
  #followsPause(arrival: number, round: number): boolean {
    const silent = arrival - this.#lastArrival > 2 * round + HICCUP;
    this.#lastArrival = arrival;
    this.#pausesInRow = silent ? this.#pausesInRow + 1 : 0;
    return silent && this.#pausesInRow <= 2;
  }
}
