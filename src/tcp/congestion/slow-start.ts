import type { TcpSettings } from '../options.ts';
import type { AckSample, CongestionWindow } from './controller.ts';
import { EarlyExit } from './early-exit.ts';
import { HyStart, type StartPhase } from './hystart.ts';

// RFC 9406 §4.3.
const CSS_GROWTH_DIVISOR = 4;
const UNPACED_L = 8;

type Settings = Pick<TcpSettings, 'hystart' | 'pacing' | 'strict'>;

/** Slow start by counting bytes (RFC 5681 §3.1), the first time with HyStart++ (RFC 9406 §4.2). */
export class SlowStart {
  readonly #settings: Settings;
  /** cwnd has been in use. Most connections never send that much, and have no growth to watch. */
  #started = false;
  #hystart: HyStart | undefined;
  /** Overrules HyStart++ until the path shows jitter. */
  #early: EarlyExit | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** As `AckTrain.rate`; Infinity if it will never be measured. */
  get bottleneckRate(): number {
    return this.#early?.bottleneckRate ?? (!this.#started && this.#exitsEarly ? 0 : Infinity);
  }

  /** Grows cwnd as far as ssthresh. Returns the acknowledged bytes that are left over for congestion avoidance. */
  onAck(window: CongestionWindow, ack: AckSample): number {
    if (ack.cwndLimited && !this.#started) this.#start();
    const phase = window.ssthresh === Infinity ? this.#phaseAfter(ack, window) : undefined;
    if (phase === 'done') window.ssthresh = window.cwnd;
    if (!ack.cwndLimited) return 0;
    const counted = this.#settings.pacing ? ack.delivered : Math.min(ack.delivered, UNPACED_L * window.smss);
    const grown = window.cwnd + (phase === 'conservative' ? counted / CSS_GROWTH_DIVISOR : counted);
    window.cwnd = Math.min(grown, window.ssthresh);
    return grown - window.cwnd;
  }

  get #exitsEarly(): boolean {
    return this.#settings.hystart === true && !this.#settings.strict;
  }

  #start(): void {
    this.#started = true;
    if (this.#settings.hystart) this.#hystart = new HyStart();
    if (this.#exitsEarly) this.#early = new EarlyExit();
  }

  #phaseAfter(ack: AckSample, window: CongestionWindow): StartPhase | undefined {
    const published = this.#hystart?.onAck(ack, window.cwnd);
    const early = this.#early?.onAck(ack, window);
    if (early === undefined) this.#early = undefined;
    return early ?? published;
  }
}
