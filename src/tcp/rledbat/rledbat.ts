import type { IpAddress } from '../../wire/address.ts';
import { CE, type Segment } from '../../wire/segment.ts';
import type { ConnectionContext } from '../context.ts';
import type { BackgroundController, PathEstimate, Phase } from './controller.ts';
import { DelayMeter } from './delay-meter.ts';
import { Ebb } from './ebb.ts';
import { EdgePacer } from './edge-pacer.ts';
import { FlightMeter } from './flight-meter.ts';
import { JitterMeter } from './jitter.ts';
import { LEDBAT_BASE_HISTORY, LEDBAT_TARGET, Ledbat } from './ledbat.ts';
import {
  LEDBAT_PLUS_PLUS_BASE_HISTORY,
  LEDBAT_PLUS_PLUS_TARGET,
  LedbatPlusPlus,
  MIN_WINDOW,
} from './ledbat-plus-plus.ts';
import { RetransmissionDetector } from './retransmission-detector.ts';
import { RouteChangeDetector } from './route-change.ts';
import { AdaptiveTarget } from './target.ts';
import type { BackgroundInfo, BackgroundOptions, RledbatEvent } from './types.ts';

/** The least silence that counts as idle: the initial congestion timeout of RFC 6817 §2.4.2. */
const MIN_IDLE = 1000;
/** Below this many segments, one that waits for a delayed ACK is a large part of the window. */
const QUICK_ACK_SEGMENTS = 32;
/** In segments: a window that gives the delay filter little to choose from. */
const SMALL_WINDOW = 8;
/** After a stall we acknowledge a whole window at once, and the sender's answer takes this many rounds to clear. */
const STALL_ROUNDS = 2;
/** A process that stalls again and again must still notice a rival. */
const MAX_BLIND_ROUNDS = 8;
/** Anything larger than this and the agreed MSS is taken for several segments, merged on the way. */
const ETHERNET_MSS = 1460;
const NO_TIMESTAMPS =
  'The connection has no TCP timestamps, so delay is timed from window updates. A slow sender looks like a busy link.';

export interface RledbatPath {
  readonly context: Pick<ConnectionContext, 'lastStall' | 'stallLength' | 'baseDelays' | 'trace'>;
  readonly remoteAddress: IpAddress;
  readonly mss: number;
  readonly timestamps: boolean;
  /** The best RTT known, or 0. */
  readonly rtt: number;
  trace(event: RledbatEvent): void;
}

/** The rLEDBAT receiver (RFC 9840 §4): measures delay and loss, and has a controller turn them into RLWND. */
export class Rledbat implements PathEstimate {
  mss: number;
  target: number;

  readonly #path: RledbatPath;
  readonly #meter: DelayMeter;
  readonly #controller: BackgroundController;
  readonly #retransmissions = new RetransmissionDetector();
  readonly #adaptiveTarget: AdaptiveTarget | undefined;
  readonly #routeChange: RouteChangeDetector | undefined;
  readonly #flight = new FlightMeter();
  readonly #jitter: JitterMeter | undefined;
  readonly #pacer: EdgePacer | undefined;
  readonly #doubt = { until: 0, above: 0, below: 0 };
  #rcvNxt = 0;
  /** Rounds that have ended since the last delay sample. */
  #blindRounds = 0;
  #nextCongestion = -Infinity;
  #tracedPhase: Phase | undefined;

  constructor(options: BackgroundOptions, path: RledbatPath, now: number) {
    const { strict = false } = options;
    const ledbat = options.controller === 'ledbat';
    this.#path = path;
    this.mss = path.mss;
    this.target = options.target ?? (ledbat && strict ? LEDBAT_TARGET : LEDBAT_PLUS_PLUS_TARGET);
    if (!strict) {
      this.#routeChange = new RouteChangeDetector();
      this.#jitter = new JitterMeter();
      this.#pacer = new EdgePacer();
      if (options.target === undefined) this.#adaptiveTarget = new AdaptiveTarget();
    }
    this.#meter = new DelayMeter({
      signal: ledbat ? 'one-way' : strict ? 'rtt' : 'lesser',
      timestamps: path.timestamps,
      baseHistory: ledbat ? LEDBAT_BASE_HISTORY : LEDBAT_PLUS_PLUS_BASE_HISTORY,
      sharedBase: path.context.baseDelays.for(path.remoteAddress),
      rtt: path.rtt,
    });
    // §4.1 starts at the maximum, where a dozen halvings would do nothing. In mid-connection we start small too: the
    // window that is already promised drains meanwhile, and so does the queue, which shows us the base delay.
    const window = MIN_WINDOW * path.mss;
    if (ledbat) this.#controller = new Ledbat(this, window);
    else this.#controller = strict ? new LedbatPlusPlus(this, window) : new Ebb(this, window, now);
  }

  get rlwnd(): number {
    return Math.max(Math.floor(this.#controller.window), this.mss);
  }

  /** As much of RLWND as may be offered now. */
  get window(): number {
    return Math.min(this.rlwnd, this.#pacer?.limit(this.#rcvNxt) ?? Infinity);
  }

  /** When `window` will have grown. */
  get deadline(): number {
    return this.#pacer?.deadline(this.#rcvNxt, this.rlwnd) ?? Infinity;
  }

  get wantsAck(): boolean {
    return this.#controller.window < QUICK_ACK_SEGMENTS * this.mss;
  }

  get baseRtt(): number {
    return this.#meter.base;
  }

  get round(): number {
    return this.#meter.round;
  }

  get queuingDelay(): number {
    return this.#queueIn(this.#meter.current);
  }

  get briefQueuingDelay(): number {
    return this.#queueIn(this.#meter.latest);
  }

  get flightSize(): number {
    return this.#flight.flightSize;
  }

  get bestRate(): number {
    return this.#flight.bestRate;
  }

  onSent(now: number, segment: Segment, rightEdge: number, reduced: boolean): void {
    this.#meter.onSent(now, segment, rightEdge, reduced);
    this.#pacer?.onSent(rightEdge);
  }

  onTimer(now: number): void {
    this.#pacer?.update(now, this.rlwnd, this.round, this.mss);
  }

  /** Takes every acceptable segment, once the connection has processed it. */
  onReceived(arrival: number, segment: Segment, seq: number, newBytes: number, rcvNxt: number): void {
    if (newBytes === 0) {
      this.#meter.skip(segment, seq);
      return;
    }
    // A peer may send larger segments than it takes, and a window of less than one would stop it.
    const size = segment.segmentSize || segment.payloadLength;
    if (size > this.mss && size <= ETHERNET_MSS) this.mss = size;
    this.#rcvNxt = rcvNxt;
    const calmFrom = this.#path.context.lastStall + STALL_ROUNDS * this.round;
    this.#checkIdle(arrival, calmFrom);
    this.#measure(arrival, segment, seq, calmFrom);
    const { measured, dropped } = this.#meter;
    // A stall that is brief beside the round changes its count little, and on a busy host every round has one.
    const stalled = (arrival < calmFrom || dropped) && this.#path.context.stallLength > this.round / 8;
    if (this.#flight.add(arrival, newBytes, this.round, stalled)) this.#endRound(arrival);

    const repair = this.#retransmissions.isRetransmission(arrival, segment, seq, rcvNxt, this.baseRtt);
    if (repair || segment.ecn === CE) this.#onCongestion(arrival);
    else if (measured && !dropped) this.#controller.onData(arrival, newBytes);
    this.#pacer?.update(arrival, this.rlwnd, this.round, this.mss);
    if (this.#controller.phase !== this.#tracedPhase) this.#trace();
  }

  info(): BackgroundInfo {
    const { measured } = this.#meter;
    const { phase } = this.#controller;
    return {
      rlwnd: this.rlwnd,
      queuingDelay: measured ? this.#meter.queuingDelay : null,
      baseRtt: measured ? this.baseRtt : null,
      target: this.target,
      yielding: phase === 'yielding' || (this.queuingDelay > this.target && this.rlwnd <= MIN_WINDOW * this.mss),
      ...(this.#path.timestamps ? {} : { fallback: NO_TIMESTAMPS }),
    };
  }

  /** Takes off the base, and the jitter as far as that is more than an empty queue may show. */
  #queueIn(delay: number): number {
    const allowance = Math.max(0, (this.#jitter?.range ?? 0) - this.target / 4);
    return Math.max(0, delay - this.#meter.base - allowance);
  }

  #checkIdle(now: number, calmFrom: number): void {
    const { lastArrival } = this.#flight;
    const silence = now - lastArrival - (lastArrival < calmFrom ? this.#path.context.stallLength : 0);
    if (silence < Math.max(MIN_IDLE, 4 * this.round)) return;
    if (silence > LEDBAT_PLUS_PLUS_BASE_HISTORY) this.#meter.forgetClock();
    this.#routeChange?.restart();
    this.#controller.onIdle(now);
  }

  /** A stall adds its length to a sample, and its burst as much again. Around one we drop what that could explain. */
  #measure(arrival: number, segment: Segment, seq: number, calmFrom: number): void {
    const meter = this.#meter;
    const wary = meter.measured && this.#blindRounds < MAX_BLIND_ROUNDS;
    const doubt = this.#doubt;
    doubt.until = calmFrom;
    doubt.above = wary ? Math.max(meter.current, meter.base + this.target / 4) : Infinity;
    doubt.below = doubt.above + 2 * this.#path.context.stallLength;
    if (meter.sample(arrival, segment, seq, 2 * segment.payloadLength >= this.mss, doubt)) this.#blindRounds = 0;
  }

  #endRound(now: number): void {
    const { mss } = this;
    const meter = this.#meter;
    const flight = this.#flight;
    this.#blindRounds++;
    if (!meter.measured) return;
    if (this.rlwnd < SMALL_WINDOW * mss) this.#jitter?.add(meter.latest, mss / flight.bestRate);
    else this.#jitter?.fade();
    if (this.#routeChange?.observe(now, this.queuingDelay, this.target)) meter.forgetBase();
    this.target =
      this.#adaptiveTarget?.update(now, meter.base, meter.queuingDelay, flight.byteTime * mss) ?? this.target;
    this.#trace();
  }

  /** One decrease a round (§4.1.1). */
  #onCongestion(now: number): void {
    if (now < this.#nextCongestion) return;
    this.#nextCongestion = now + this.round;
    this.#adaptiveTarget?.onCongestion(now);
    this.#controller.onCongestion(now);
    this.#trace();
  }

  #trace(): void {
    const { phase } = this.#controller;
    this.#tracedPhase = phase;
    if (this.#path.context.trace) this.#path.trace({ type: 'rledbat', phase, ...this.info() });
  }
}
