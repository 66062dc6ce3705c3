import type { BbrState } from '../../events.ts';
import type { CongestionWindow } from '../controller.ts';
import type { RateSampler, Sample } from '../rate-sampler.ts';
import { MaxFilter } from './max-filter.ts';

// §2.8, §2.11 and §2.12.
export const LOSS_THRESH = 0.02;
export const BETA = 0.7;
const HEADROOM = 0.15;
const MIN_PIPE_SEGMENTS = 4;
const MAX_BW_FILTER_LEN = 2;
const EXTRA_ACKED_FILTER_LEN = 10;
/** §5.6.3. */
const MAX_SEND_QUANTUM = 64 * 1024;

/** What the draft calls C. */
export interface Transport extends CongestionWindow {
  readonly isCwndLimited: boolean;
}

/** The network path model (§5.5), and the variables that the states share. Rates are bytes per millisecond. */
export class Model {
  readonly c: Transport;
  readonly sampler: RateSampler;
  readonly initialCwnd: number;
  readonly hasSelectiveAcks: boolean;

  state: BbrState = 'Startup';
  pacingRate = 0;
  inLossRecovery = false;
  /** The state that a loss ended, to return to if the loss proves spurious. */
  undoState: 'Startup' | 'ProbeBW_UP' | undefined = undefined;
  fullBwReached = false;
  roundCount = 0;
  roundStart = false;
  cycleCount = 0;
  maxBw = 0;
  /** The lesser of max_bw and bw_shortterm, as of the last ACK. */
  bw = 0;
  minRtt: number;
  extraAcked = 0;
  extraAckedIntervalStart: number;
  bwShortterm = Infinity;
  inflightShortterm = Infinity;
  inflightLongterm = Infinity;
  #nextRoundDelivered = 0;
  #extraAckedDelivered = 0;
  #priorCwnd = 0;
  readonly #maxBwFilter = new MaxFilter();
  readonly #extraAckedFilter = new MaxFilter();

  constructor(c: Transport, sampler: RateSampler, hasSelectiveAcks: boolean, now: number) {
    this.c = c;
    this.sampler = sampler;
    this.initialCwnd = c.cwnd;
    this.hasSelectiveAcks = hasSelectiveAcks;
    this.minRtt = c.srtt || Infinity;
    this.extraAckedIntervalStart = now;
  }

  get minPipeCwnd(): number {
    return MIN_PIPE_SEGMENTS * this.c.smss;
  }

  get isInAProbeBwState(): boolean {
    return this.state !== 'Startup' && this.state !== 'Drain' && this.state !== 'ProbeRTT';
  }

  get isProbingBw(): boolean {
    return this.state === 'Startup' || this.state === 'ProbeBW_REFILL' || this.state === 'ProbeBW_UP';
  }

  /** §5.3.3.8.3. */
  get targetInflight(): number {
    return Math.min(this.bdpMultiple(1), this.c.cwnd);
  }

  /** §5.3.3.9. */
  get inflightWithHeadroom(): number {
    if (this.inflightLongterm === Infinity) return Infinity;
    const headroom = Math.max(this.c.smss, HEADROOM * this.inflightLongterm);
    return Math.max(this.inflightLongterm - headroom, this.minPipeCwnd);
  }

  /** §5.6.4.2. */
  bdpMultiple(gain: number, bw = this.bw): number {
    return this.minRtt === Infinity ? this.initialCwnd : gain * bw * this.minRtt;
  }

  /** §5.6.4.2, with the offload budget of §5.5.8.1. The pacer sends in the quanta of §5.6.3. */
  quantizationBudget(inflightCap: number): number {
    const { smss } = this.c;
    const sendQuantum = Math.max(Math.min(this.pacingRate, MAX_SEND_QUANTUM), 2 * smss);
    return Math.max(inflightCap, 3 * sendQuantum, this.minPipeCwnd) + (this.state === 'ProbeBW_UP' ? 2 * smss : 0);
  }

  /** Inflight(1.0): what fills the pipe at a rate, and no queue. */
  inflightAt(bw: number): number {
    return this.quantizationBudget(this.bdpMultiple(1, bw));
  }

  /** §5.5.1. */
  startRound(): void {
    this.#nextRoundDelivered = this.sampler.delivered;
  }

  updateRound(rs: Sample): void {
    this.roundStart = rs.priorDelivered >= this.#nextRoundDelivered;
    if (!this.roundStart) return;
    this.startRound();
    this.roundCount++;
  }

  /** §5.5.5. */
  updateMaxBw({ deliveryRate, isAppLimited }: Sample): void {
    if (deliveryRate > 0 && (deliveryRate >= this.maxBw || !isAppLimited)) {
      this.maxBw = this.#maxBwFilter.update(deliveryRate, this.cycleCount, MAX_BW_FILTER_LEN);
    }
  }

  /** §5.5.9. */
  updateAckAggregation({ now, newlyAcked }: Sample): void {
    let expectedDelivered = this.bw * (now - this.extraAckedIntervalStart);
    if (this.#extraAckedDelivered <= expectedDelivered) {
      this.#extraAckedDelivered = expectedDelivered = 0;
      this.extraAckedIntervalStart = now;
    }
    this.#extraAckedDelivered += newlyAcked;
    const extra = Math.min(this.#extraAckedDelivered - expectedDelivered, this.c.cwnd);
    const filterLen = this.fullBwReached ? EXTRA_ACKED_FILTER_LEN : 1;
    this.extraAcked = this.#extraAckedFilter.update(extra, this.roundCount, filterLen);
  }

  /** §5.5.10.3. */
  resetShortTermModel(): void {
    this.bwShortterm = this.inflightShortterm = Infinity;
  }

  /** §5.6.4.4. */
  saveCwnd(): void {
    const modulated = this.inLossRecovery || this.state === 'ProbeRTT';
    this.#priorCwnd = modulated ? Math.max(this.#priorCwnd, this.c.cwnd) : this.c.cwnd;
  }

  restoreCwnd(): void {
    this.c.cwnd = Math.max(this.c.cwnd, this.#priorCwnd);
  }
}
