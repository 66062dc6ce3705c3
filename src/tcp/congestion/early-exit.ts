import { AckTrain } from './ack-train.ts';
import type { AckSample, CongestionWindow } from './controller.ts';
import { PromptHyStart, type StartPhase } from './hystart.ts';
import { JitterWatch } from './jitter-watch.ts';

/** Ends the first slow start sooner than HyStart++, by the timing of single ACKs. That needs a path without jitter. */
export class EarlyExit {
  readonly #watch = new PromptHyStart();
  readonly #train = new AckTrain();
  readonly #jitter = new JitterWatch();

  /** As `AckTrain.rate`. */
  get bottleneckRate(): number {
    return this.#train.rate;
  }

  /**
   * A window that fills the measured pipe begins CSS. Only a queue ends slow start, since a train can mislead.
   * Returns undefined for an ACK that shows jitter.
   */
  onAck(ack: AckSample, window: CongestionWindow): StartPhase | undefined {
    if (this.#jitter.onAck(ack)) return undefined;
    const phase = this.#watch.onAck(ack, window.cwnd);
    this.#train.onAck(ack, window.smss);
    const full = this.bottleneckRate > 0 && window.cwnd >= this.bottleneckRate * window.minRtt;
    return full && phase === 'slow-start' ? 'conservative' : phase;
  }
}
