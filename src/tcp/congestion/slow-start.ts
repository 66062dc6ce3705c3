import type { TcpSettings } from '../options.ts';
import { AckTrain } from './ack-train.ts';
import type { AckSample, CongestionWindow } from './controller.ts';
import { type DelayWatch, HyStart, PromptHyStart, type StartPhase } from './hystart.ts';

// RFC 9406 §4.3.
const CSS_GROWTH_DIVISOR = 4;
const UNPACED_L = 8;

/** Slow start by counting bytes (RFC 5681 §3.1), the first time with HyStart++ (RFC 9406 §4.2). */
export class SlowStart {
  readonly #usesTrains: boolean;
  /** Made when cwnd first fills: most connections never send that much. */
  #train: AckTrain | undefined = undefined;
  readonly #paced: boolean;
  readonly #watch: DelayWatch | undefined;

  constructor({ hystart, pacing, strict }: Pick<TcpSettings, 'hystart' | 'pacing' | 'strict'>) {
    this.#paced = pacing;
    if (hystart) this.#watch = hystart === 'strict' || strict ? new HyStart() : new PromptHyStart();
    this.#usesTrains = hystart === true && !strict;
  }

  /** As `AckTrain.rate`; Infinity if it will never be measured. */
  get bottleneckRate(): number {
    return this.#usesTrains ? (this.#train?.rate ?? 0) : Infinity;
  }

  /** Grows cwnd as far as ssthresh. Returns the acknowledged bytes that are left over for congestion avoidance. */
  onAck(window: CongestionWindow, ack: AckSample): number {
    const phase = window.ssthresh === Infinity ? this.#phaseAfter(ack, window) : undefined;
    if (phase === 'done') window.ssthresh = window.cwnd;
    if (!ack.cwndLimited) return 0;
    const counted = this.#paced ? ack.delivered : Math.min(ack.delivered, UNPACED_L * window.smss);
    const grown = window.cwnd + (phase === 'conservative' ? counted / CSS_GROWTH_DIVISOR : counted);
    window.cwnd = Math.min(grown, window.ssthresh);
    return grown - window.cwnd;
  }

  /** A window that fills the measured pipe begins CSS. Only a queue ends slow start, since a train can mislead. */
  #phaseAfter(ack: AckSample, window: CongestionWindow): StartPhase | undefined {
    const phase = this.#watch?.onAck(ack, window.cwnd);
    if (this.#usesTrains && ack.cwndLimited) this.#train ??= new AckTrain();
    this.#train?.onAck(ack, window.smss);
    const full = this.bottleneckRate > 0 && window.cwnd >= this.bottleneckRate * window.minRtt;
    return full && phase === 'slow-start' ? 'conservative' : phase;
  }
}
