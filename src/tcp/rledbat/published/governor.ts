import { BaseDelay } from '../base-delay.ts';
import { idleAfter } from '../idle.ts';
import type { BackgroundInfo, DelaySample, GovernedPath, Governor, Phase } from '../types.ts';
import type { BackgroundController, PathEstimate } from './controller.ts';
import { CurrentDelay } from './current-delay.ts';
import { FlightMeter } from './flight-meter.ts';
import { LEDBAT_BASE_HISTORY, LEDBAT_TARGET, Ledbat } from './ledbat.ts';
import { LEDBAT_PLUS_PLUS_TARGET, LedbatPlusPlus, MIN_WINDOW } from './ledbat-plus-plus.ts';

/** Our timestamp clock's tick. RTT samples come no faster. */
const MIN_ROUND = 1;

/** Runs LEDBAT++ on the RTT, or LEDBAT on one-way delay, with the filters that they prescribe (RFC 9840 §4.2). */
export class PublishedGovernor implements Governor, PathEstimate {
  readonly target: number;
  baseRtt: number;
  round: number;
  queuingDelay = 0;
  readonly #path: GovernedPath;
  readonly #controller: BackgroundController;
  readonly #base: BaseDelay;
  readonly #delays = new CurrentDelay();
  readonly #rtts = new CurrentDelay();
  readonly #flight = new FlightMeter();
  #measured = false;
  #lastArrival = Infinity;
  #nextCongestion = -Infinity;

  /** @param baseRtt Shared with other connections to the host. One-way delays of two connections do not compare. */
  constructor(name: 'ledbat++' | 'ledbat', target: number | undefined, path: GovernedPath, baseRtt: BaseDelay) {
    const ledbat = name === 'ledbat';
    this.#path = path;
    this.target = target ?? (ledbat ? LEDBAT_TARGET : LEDBAT_PLUS_PLUS_TARGET);
    this.baseRtt = path.rtt;
    this.round = Math.max(path.rtt, MIN_ROUND);
    this.#base = ledbat ? new BaseDelay(LEDBAT_BASE_HISTORY) : baseRtt;
    // §4.1 starts at the maximum, where a dozen halvings would do nothing. In mid-connection we start small too: the
    // window that is already promised drains meanwhile, and so does the queue, which shows us the base delay.
    this.#controller = new (ledbat ? Ledbat : LedbatPlusPlus)(this, MIN_WINDOW * path.mss);
  }

  get window(): number {
    return Math.max(this.#controller.window, this.mss);
  }

  get phase(): Phase {
    return this.#controller.phase;
  }

  get mss(): number {
    return this.#path.mss;
  }

  get flightSize(): number {
    return this.#flight.flightSize;
  }

  onDelay(now: number, { rtt, oneWay, mayLowerBase }: DelaySample): void {
    if (rtt < Infinity) this.round = Math.max(this.#rtts.add(now, rtt, this.round), MIN_ROUND);
    const delay = this.#controller instanceof Ledbat && oneWay < Infinity ? oneWay : rtt;
    if (delay === Infinity) return;
    if (mayLowerBase) this.#base.add(now, delay);
    const current = this.#delays.add(now, delay, Math.max(0.75 * this.baseRtt, 4 * MIN_ROUND));
    const base = this.#base.at(now);
    this.baseRtt = base < Infinity ? base : Math.min(current, this.#path.rtt || Infinity);
    this.queuingDelay = Math.max(0, current - this.baseRtt);
    this.#measured = true;
  }

  onData(now: number, bytes: number): boolean {
    if (now - this.#lastArrival >= idleAfter(this.round)) this.#controller.onIdle();
    this.#lastArrival = now;
    const ended = this.#flight.add(now, bytes, this.round);
    if (this.#measured) this.#controller.onData(now, bytes);
    return ended;
  }

  /** One decrease a round (§4.1.1). */
  onCongestion(now: number): void {
    if (now < this.#nextCongestion) return;
    this.#nextCongestion = now + this.round;
    this.#controller.onCongestion(now);
  }

  onStall(length: number): void {
    this.#lastArrival += length;
    this.#flight.onStall();
  }

  info(): BackgroundInfo {
    const { target, queuingDelay, window } = this;
    return {
      rlwnd: Math.floor(window),
      queuingDelay: this.#measured ? queuingDelay : null,
      baseRtt: this.#measured ? this.baseRtt : null,
      target,
      yielding: queuingDelay > target && window <= MIN_WINDOW * this.mss,
    };
  }
}
