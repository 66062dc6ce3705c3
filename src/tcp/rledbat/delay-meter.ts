import type { Segment } from '../../wire/segment.ts';
import { BaseDelay } from './base-delay.ts';
import { CurrentDelay } from './current-delay.ts';
import { OneWayDelay } from './one-way-delay.ts';
import { type RttSampler, TimestampSampler, WindowEdgeSampler } from './rtt-sampler.ts';

/**
 * `rtt` is LEDBAT++'s signal and `one-way` LEDBAT's. `lesser` takes the lower of the two for each RTT sample, which
 * leaves out a queue on the way back, and the time for which a sender that paces sat on our ACK.
 */
export type DelaySignal = 'rtt' | 'one-way' | 'lesser';

/** Our timestamp clock's tick. RTT samples come no faster. */
const MIN_ROUND = 1;
/** A sender's clock that is coarser than this cannot show a queue. */
const MAX_TICK = 10;
/** Our process may wait this long for a processor without the pause being noticed as a stall. */
const HICCUP = 20;

export interface DelayMeterSetup {
  readonly signal: DelaySignal;
  readonly timestamps: boolean;
  readonly baseHistory: number;
  readonly sharedBase: BaseDelay;
  /** The RTT to assume until one is measured. */
  readonly rtt: number;
}

/** A sample between these two delays is dropped, if what it timed began before `until`. */
export interface Doubt {
  readonly until: number;
  readonly above: number;
  readonly below: number;
}

/** Turns segments into base, current and queuing delay (RFC 9840 §4.2). */
export class DelayMeter {
  measured = false;
  /** Whether the latest sample was dropped, so that `current` may be out of date. */
  dropped = false;
  base: number;
  current: number;
  /** As `current`, without looking back past a hiccup. */
  latest = 0;

  readonly #signal: DelaySignal;
  readonly #sampler: RttSampler;
  readonly #filter = new CurrentDelay();
  readonly #hiccupFilter = new CurrentDelay();
  readonly #rttFilter = new CurrentDelay();
  #rtt = 0;
  #assumedBase: number;
  readonly #ownBase: BaseDelay;
  #sharedBase: BaseDelay | undefined;
  #oneWay = new OneWayDelay();
  #lastBaseSample = Infinity;
  #lastArrival = Infinity;
  #pausesInRow = 0;

  constructor(setup: DelayMeterSetup) {
    this.#signal = setup.signal;
    this.#sampler = setup.timestamps ? new TimestampSampler() : new WindowEdgeSampler();
    this.#ownBase = new BaseDelay(setup.baseHistory);
    this.#sharedBase = setup.sharedBase;
    this.base = this.current = setup.rtt;
    this.#assumedBase = setup.rtt || Infinity;
  }

  get queuingDelay(): number {
    return Math.max(0, this.current - this.base);
  }

  get round(): number {
    return Math.max(this.#rtt, this.current, MIN_ROUND);
  }

  onSent(now: number, segment: Segment, rightEdge: number, reduced: boolean): void {
    this.#sampler.onSent(now, segment, rightEdge, reduced, this.round);
  }

  /** Uses up an echo without a sample. A pure ACK may have been delayed (§4.2.1.2), a duplicate be a replay (§6). */
  skip(segment: Segment, seq: number): void {
    this.#sampler.match(segment, seq);
  }

  /**
   * Takes a segment with new data. Returns whether it gave a sample.
   * @param full A short segment crosses a slow link sooner, so only a full one may lower the base.
   */
  sample(arrival: number, segment: Segment, seq: number, full: boolean, doubt: Doubt): boolean {
    const { sent } = this.#sampler;
    const oneWay = this.#oneWay;
    const signal = this.#signal;
    const matched = this.#sampler.match(segment, seq) && sent.time < arrival;
    // The sender may have had to wait for more window, or for more data, before it could answer (§4.2.1.1).
    const paused = this.#followsPause(arrival);
    const rtt = matched && !sent.reduced && !paused ? arrival - sent.time : Infinity;
    let delay = rtt;
    let baseSample = rtt;
    if (signal !== 'rtt' && segment.hasTimestamps) {
      const newTick = oneWay.advance(segment.tsval);
      if (matched) oneWay.calibrate(sent.time, arrival);
      const forward = oneWay.delay(arrival);
      const usable = forward > 0 && forward < Infinity;
      if (usable && signal === 'one-way' && oneWay.tick <= MAX_TICK) {
        delay = baseSample = newTick ? forward : Infinity;
      } else if (usable && matched && (rtt < Infinity || oneWay.tick <= MIN_ROUND)) {
        delay = Math.min(rtt, forward);
      }
    }
    if (delay < Infinity) this.dropped = delay > doubt.above && delay < doubt.below && arrival - delay < doubt.until;
    if (this.dropped) return false;
    const spacing = signal === 'lesser' ? Math.max(this.base / 8, MIN_ROUND) : 0;
    const maxAge = Math.max(0.75 * this.base, 4 * MIN_ROUND);
    if (rtt < Infinity) this.#rtt = this.#rttFilter.add(arrival, rtt, spacing, this.round);
    if (delay === Infinity) return false;
    if (full && baseSample < Infinity) this.#addBaseSample(arrival, baseSample);
    this.current = this.latest = this.#filter.add(arrival, delay, spacing, maxAge);
    if (signal === 'lesser') {
      this.current = Math.min(this.latest, this.#hiccupFilter.add(arrival, delay, HICCUP / 3, 1.25 * HICCUP));
    }
    const base = Math.min(this.#ownBase.at(arrival), this.#sharedBase?.at(arrival) ?? Infinity);
    this.base = base < Infinity ? base : Math.min(this.current, this.#assumedBase);
    this.measured = true;
    return true;
  }

  /** The route has changed, or this connection takes another one than the rest to its host: measure afresh. */
  forgetBase(): void {
    this.#ownBase.forget();
    this.#sharedBase?.forget();
    this.#sharedBase = undefined;
    this.#oneWay.forgetOffsets();
    this.base = this.#assumedBase = this.current;
  }

  /** After a long silence the sender's clock may have wrapped. */
  forgetClock(): void {
    this.#oneWay = new OneWayDelay();
  }

  /** With one segment in flight, a queue that has jumped looks like pause after pause, so only two in a row count. */
  #followsPause(arrival: number): boolean {
    const silent = this.measured && arrival - this.#lastArrival > 2 * this.round + HICCUP;
    this.#lastArrival = arrival;
    this.#pausesInRow = silent ? this.#pausesInRow + 1 : 0;
    return silent && this.#pausesInRow <= 2;
  }

  /** It takes two samples in a row to lower the base, so one forged echo cannot make the path look congested (§6). */
  #addBaseSample(now: number, sample: number): void {
    const confirmed = Math.max(sample, this.#lastBaseSample);
    this.#lastBaseSample = sample;
    this.#ownBase.add(now, confirmed);
    if (this.#signal !== 'one-way') this.#sharedBase?.add(now, confirmed);
  }
}
