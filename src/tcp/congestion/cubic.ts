import type { AckSample, CongestionController, CongestionEvent, CongestionWindow } from './controller.ts';
import type { SlowStart } from './slow-start.ts';

// RFC 9438 §4.1.1 and §4.3. C is in segments per second cubed.
const C = 0.4;
const BETA = 0.7;
const ALPHA = (3 * (1 - BETA)) / (1 + BETA);

/** The variables of §4.1.2, with windows in bytes. A congestion event starts a new set. */
class Epoch {
  readonly wMax: number;
  /** cwnd_prior: the window before the reduction. */
  readonly cwndPrior: number;
  /** t_epoch, in milliseconds; -1 until congestion avoidance begins. */
  start = -1;
  /** The plateau of the curve: W_max, or the starting window if that is higher. */
  plateau = 0;
  /** In seconds. */
  k = 0;
  wEst = 0;

  constructor(wMax: number, cwndPrior: number) {
    this.cwndPrior = cwndPrior;
    this.wMax = wMax;
  }

  /** Figure 2. With no W_max, as after a timeout or HyStart++, K is 0 (§4.8, §4.10). */
  begin(now: number, window: CongestionWindow): void {
    this.start = now;
    this.plateau = Math.max(this.wMax, window.cwnd);
    this.k = Math.cbrt((this.plateau - window.cwnd) / window.smss / C);
    this.wEst = window.cwnd;
  }

  /** Figure 1. */
  wCubic(time: number, smss: number): number {
    const offset = (time - this.start) / 1000 - this.k;
    return C * offset * offset * offset * smss + this.plateau;
  }
}

/** RFC 9438. */
export class Cubic implements CongestionController {
  readonly name = 'cubic';
  readonly #slowStart: SlowStart;
  readonly #strict: boolean;
  /** Undefined until slow start first ends. */
  #epoch: Epoch | undefined = undefined;
  #priorEpoch: Epoch | undefined = undefined;
  #lastAckAt = 0;

  constructor(slowStart: SlowStart, strict: boolean) {
    this.#strict = strict;
    this.#slowStart = slowStart;
  }

  onAck(window: CongestionWindow, ack: AckSample): void {
    const acked = window.cwnd < window.ssthresh ? this.#slowStart.onAck(window, ack) : ack.delivered;
    if (!ack.cwndLimited) this.onIdle(ack.now - this.#lastAckAt);
    else if (acked > 0) this.#avoidCongestion(window, ack.now, acked);
    this.#lastAckAt = ack.now;
  }

  /** §4.6 to §4.8. It scales cwnd, not the flight size, which §4.6 allows because an unused cwnd does not grow. */
  onCongestion(window: Readonly<CongestionWindow>, event: CongestionEvent): number {
    const { cwnd } = window;
    const converging = cwnd < (this.#epoch?.wMax ?? 0);
    const wMax = converging ? (cwnd * (1 + BETA)) / 2 : cwnd;
    this.#priorEpoch = this.#epoch;
    this.#epoch = new Epoch(event.cause === 'timeout' ? 0 : wMax, cwnd);
    return Math.max(cwnd * BETA, 2 * window.smss);
  }

  /** §4.9.2. */
  onUndo(): void {
    this.#epoch = this.#priorEpoch;
  }

  /** §5.8: time in which cwnd was not in use does not count. */
  onIdle(duration: number): void {
    if (this.#epoch && this.#epoch.start >= 0) this.#epoch.start += duration;
    this.#lastAckAt += duration;
  }

  /** §4.2 to §4.5. */
  #avoidCongestion(window: CongestionWindow, now: number, acked: number): void {
    this.#epoch ??= new Epoch(0, 0);
    const epoch = this.#epoch;
    const { cwnd, smss } = window;
    if (epoch.start < 0) epoch.begin(now, window);

    // §4.3 raises alpha to 1 past the last window. Linux does not, and it costs more loss behind a policer.
    const alpha = this.#strict && epoch.wEst >= epoch.cwndPrior ? 1 : ALPHA;
    epoch.wEst += (alpha * smss * acked) / cwnd;
    // Even after a restart from idle, when both curves lie far above cwnd, growth stays below that of slow start.
    const most = cwnd + acked / 2;
    if (epoch.wCubic(now, smss) < epoch.wEst) {
      window.cwnd = Math.min(Math.max(epoch.wEst, cwnd), most);
    } else {
      const target = Math.max(epoch.wCubic(now + window.srtt, smss), cwnd);
      window.cwnd = Math.min(cwnd + ((target - cwnd) * acked) / cwnd, most);
    }
  }
}
