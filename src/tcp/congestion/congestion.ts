import type { TcpSettings } from '../options.ts';
import type { RttEstimator } from '../send/rtt.ts';
import { Bbr, type BbrSetup } from './bbr/bbr.ts';
import type { CongestionController, CongestionEvent, CongestionWindow, RateSample } from './controller.ts';
import { Cubic } from './cubic.ts';
import { RateSampler } from './rate-sampler.ts';
import { Reno } from './reno.ts';
import { SlowStart } from './slow-start.ts';

/** No peer can offer a larger window (RFC 7323 §2.3). */
const MAX_CWND = 2 ** 30;

// As in Linux: the rate leaves room for cwnd to grow within the round trip.
const SLOW_START_GAIN = 2;
const AVOIDANCE_GAIN = 1.2;
/** The largest window that goes as an unpaced train, in segments. It bounds the burst that a batch of ACKs releases. */
const LONGEST_TRAIN = 80;
/** Data sent within this many milliseconds of an ACK counts as released by it. */
const ANSWER_TIME = 5;
/** A queue of this many milliseconds keeps the link busy while we wait for a timer. */
const STANDING_QUEUE = 4;
/** Whatever rate a controller sets, a segment goes within this many milliseconds. */
const LONGEST_GAP = 1000;

/** Refilled for every ACK. */
const sample = {
  now: 0,
  delivered: 0,
  rtt: -1,
  newRound: false,
  cwndLimited: false,
  rate: undefined as RateSample | undefined,
};

/** The congestion window, with what every controller shares: rounds, whether cwnd is in use, and restart from idle. */
export class Congestion implements CongestionWindow {
  cwnd = 0;
  ssthresh = Infinity;
  smss = 0;
  pacingRate: number | undefined = undefined;
  /** Undefined with BBR, which takes the place of both the controller and the reduction. */
  readonly controller: CongestionController | undefined;
  /** From the end of the handshake. */
  bbr: Bbr | undefined = undefined;
  /** Undefined with Reno and CUBIC. */
  readonly sampler: RateSampler | undefined;
  readonly #rtt: RttEstimator;
  readonly #restartSegments: number;
  readonly #paced: boolean;
  readonly #strict: boolean;
  /** Only with Reno and CUBIC. */
  readonly #slowStart: SlowStart | undefined;
  /** windowEnd (RFC 9406 §4.2). */
  #roundEnd = 0;
  #roundMinRtt = Infinity;
  /** The least queuing delay of the last round. SRTT would not do: it takes the peer's delayed ACKs for a queue. */
  #standingQueue = 0;
  /** Over the flight that ends at `#usageEnd`: whether cwnd stopped the sender, and the most that was in flight. */
  #filled = false;
  #peakInflight = 0;
  #usageEnd = 0;
  /** When an ACK last opened a full cwnd. */
  #clockedAt = -Infinity;

  constructor(settings: TcpSettings, rtt: RttEstimator) {
    const choice = settings.congestionControl;
    if (typeof choice === 'function' || choice === 'bbr') {
      if (choice !== 'bbr') this.controller = checked(choice());
      this.sampler = new RateSampler();
    } else {
      const slowStart = new SlowStart(settings);
      this.controller = choice === 'cubic' ? new Cubic(slowStart, settings.strict) : new Reno(slowStart);
      this.#slowStart = slowStart;
    }
    this.#rtt = rtt;
    this.#restartSegments = settings.initialWindow;
    this.#paced = settings.pacing;
    this.#strict = settings.strict;
  }

  get srtt(): number {
    return this.#rtt.srtt;
  }

  get minRtt(): number {
    return this.#rtt.minRtt;
  }

  /** Whether cwnd has stopped the sender within the last round trip. */
  get isCwndLimited(): boolean {
    return this.#filled;
  }

  /** Whether Reno or CUBIC is paced and keeps a queue standing, so that a short wait costs it nothing. */
  get keepsQueue(): boolean {
    return this.#paced && !!this.#slowStart && this.cwnd >= this.ssthresh && this.#standingQueue >= STANDING_QUEUE;
  }

  /** BBR sends no bursts (draft-ietf-ccwg-bbr §5.6.2), but for the initial window, as in Linux. */
  get pacesSmoothly(): boolean {
    return !!this.bbr && this.sampler?.delivered !== 0;
  }

  start(smss: number, segments: number, setup: BbrSetup): void {
    this.smss = smss;
    this.cwnd = segments * smss;
    if (this.sampler && !this.controller) this.bbr = new Bbr(this, this.sampler, setup, this.#strict);
  }

  /** Smaller segments must not mean more packets, so a fall in SMSS scales cwnd (RFC 5681 §3.1). */
  setSmss(smss: number): void {
    const scale = Math.min(1, smss / this.smss);
    this.smss = smss;
    this.setCwnd(this.cwnd * scale);
  }

  setCwnd(cwnd: number): void {
    // Written so that NaN from a user's controller gives one segment.
    this.cwnd = cwnd >= this.smss ? Math.min(cwnd, MAX_CWND) : this.smss;
  }

  /** In bytes per millisecond. Infinity leaves it to the ACK clock. */
  sendingRate(now: number, flightSize: number): number {
    const chosen = this.bbr ? this.bbr.pacingRate : this.pacingRate;
    // Written so that NaN from a user's controller leaves it to the stack.
    if (chosen !== undefined && chosen >= 0) return Math.max(chosen, this.smss / LONGEST_GAP);
    if (!this.#paced || this.srtt === 0) return Infinity;
    const rate = Math.max(this.cwnd, flightSize) / this.srtt;
    if (this.cwnd >= this.ssthresh / 2) return AVOIDANCE_GAIN * rate;
    const bottleneck = this.#slowStart && this.ssthresh === Infinity ? this.#slowStart.bottleneckRate : Infinity;
    // The first rounds go as trains, which measure the bottleneck. Going faster than that would only build a queue.
    const clocked = now - this.#clockedAt < ANSWER_TIME && this.cwnd <= LONGEST_TRAIN * this.smss;
    if (bottleneck === 0 && clocked) return Infinity;
    return Math.max(AVOIDANCE_GAIN * rate, Math.min(SLOW_START_GAIN * rate, bottleneck || Infinity));
  }

  /** After each turn of sending. */
  noteUsage(filled: boolean, inflight: number, sndUna: number, sndNxt: number): void {
    if (sndUna < this.#usageEnd && !filled && (this.#filled || inflight <= this.#peakInflight)) return;
    this.#filled = filled;
    this.#peakInflight = inflight;
    this.#usageEnd = sndNxt;
  }

  grow(now: number, delivered: number, rtt: number, sndUna: number, sndNxt: number): void {
    sample.now = now;
    sample.delivered = delivered;
    sample.rtt = rtt;
    sample.rate = this.sampler?.sample;
    sample.newRound = sndUna > this.#roundEnd;
    // Slow start doubles cwnd within a round, so half of it in use is enough.
    sample.cwndLimited = this.#filled || (this.cwnd < this.ssthresh && this.cwnd < 2 * this.#peakInflight);
    if (this.#filled) this.#clockedAt = now;
    if (rtt >= 0) this.#roundMinRtt = Math.min(this.#roundMinRtt, rtt);
    if (sample.newRound) this.#startRound(sndNxt);
    this.controller?.onAck(this, sample);
    this.setCwnd(this.cwnd);
  }

  /** Sets ssthresh. Bringing cwnd down to it is the caller's part. */
  reduce(now: number, cause: CongestionEvent['cause'], flightSize: number): void {
    if (!this.controller) return;
    const event = { now, cause, flightSize: Math.min(flightSize, this.cwnd) };
    const ssthresh = this.controller.onCongestion(this, event);
    this.ssthresh = ssthresh >= this.smss ? Math.min(Math.round(ssthresh), MAX_CWND) : this.smss;
  }

  restore(cwnd: number, ssthresh: number): void {
    this.bbr?.onUndo();
    if (!this.controller) return;
    this.setCwnd(Math.max(this.cwnd, cwnd));
    this.ssthresh = Math.max(this.ssthresh, ssthresh);
    this.controller.onUndo?.();
  }

  /** RFC 5681 §4.1. ssthresh remembers the old window, so that slow start leads back to it (RFC 2861 §3). */
  resumeAfter(idle: number): void {
    if (!this.controller) return;
    this.controller.onIdle?.(idle);
    if (idle <= this.#rtt.rto) return;
    this.ssthresh = Math.max(this.ssthresh, 0.75 * this.cwnd);
    this.cwnd = Math.min(this.cwnd, this.#restartSegments * this.smss);
  }

  #startRound(sndNxt: number): void {
    if (this.#roundMinRtt < Infinity) this.#standingQueue = this.#roundMinRtt - this.minRtt;
    this.#roundMinRtt = Infinity;
    this.#roundEnd = sndNxt;
  }
}

function checked(controller: CongestionController): CongestionController {
  if (typeof controller?.onAck !== 'function' || typeof controller.onCongestion !== 'function') {
    throw new TypeError('The function given as "congestionControl" must return an object with onAck and onCongestion.');
  }
  return controller;
}
