import type { Sample } from '../rate-sampler.ts';
import type { Model } from './model.ts';
import type { CongestionSignals } from './signals.ts';

/** §2.13. */
const STARTUP_FULL_LOSS_CNT = 6;
/** §5.3.2. */
const MOST_DRAIN_ROUNDS = 3;

/** Startup (§5.3.1), and the Drain that takes its queue away (§5.3.2). */
export class Startup {
  readonly #bbr: Model;
  readonly #signals: CongestionSignals;
  #drainStartRound = 0;

  constructor(bbr: Model, signals: CongestionSignals) {
    this.#bbr = bbr;
    this.#signals = signals;
  }

  checkStartupDone(rs: Sample): void {
    const bbr = this.#bbr;
    this.#checkStartupHighLoss(rs);
    if (bbr.state !== 'Startup' || !bbr.fullBwReached) return;
    bbr.state = 'Drain';
    this.#drainStartRound = bbr.roundCount;
  }

  isDrainDone({ inflight }: Sample): boolean {
    const bbr = this.#bbr;
    if (bbr.state !== 'Drain') return false;
    return inflight <= bbr.inflightAt(bbr.bw) || bbr.roundCount > this.#drainStartRound + MOST_DRAIN_ROUNDS;
  }

  /** §5.3.1.3. */
  #checkStartupHighLoss(rs: Sample): void {
    const bbr = this.#bbr;
    const signals = this.#signals;
    if (bbr.fullBwReached || !signals.lossRoundStart || !bbr.inLossRecovery) return;
    if (signals.lossEventsInRound < STARTUP_FULL_LOSS_CNT && bbr.hasSelectiveAcks) return;
    if (!signals.isInflightTooHigh(rs.lost, rs.txInFlight)) return;
    bbr.undoState = 'Startup';
    bbr.fullBwReached = true;
    bbr.inflightLongterm = Math.max(bbr.bdpMultiple(1), signals.inflightLatest);
  }
}
