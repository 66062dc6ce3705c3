import type { Sample } from '../rate-sampler.ts';
import type { FullPipe } from './full-pipe.ts';
import { BETA, LOSS_THRESH, type Model } from './model.ts';
import type { CongestionSignals } from './signals.ts';

// §5.3.3.8.3.
const LEAST_PROBE_WAIT = 2000;
const PROBE_WAIT_SPREAD = 1000;
const MOST_RENO_ROUNDS = 63;
/** §5.3.3.9. */
const MOST_PROBE_UP_ROUNDS = 30;

/** The cycle of DOWN, CRUISE, REFILL and UP (§5.3.3.9), and the long-term bound that its probes find. */
export class ProbeBw {
  /** Losses are feedback from a probe. */
  checkProbeLoss = false;
  isBwProbeStopping = false;
  readonly #bbr: Model;
  readonly #signals: CongestionSignals;
  readonly #fullPipe: FullPipe;
  readonly #random: () => number;
  /** cycle_stamp + bw_probe_wait. */
  #probeAt = 0;
  #roundsSinceProbeUp = 0;
  #bwProbeUpRounds = 0;
  #bwProbeUpAcked = 0;
  #probeUpAckedPerInc = Infinity;
  #prevProbeTooHigh = false;
  #prevProbePrecautionary = false;

  /** @param random From 0 up to 1. */
  constructor(bbr: Model, signals: CongestionSignals, fullPipe: FullPipe, random: () => number) {
    this.#bbr = bbr;
    this.#signals = signals;
    this.#fullPipe = fullPipe;
    this.#random = random;
  }

  onRound(): void {
    this.#roundsSinceProbeUp++;
  }

  startDown(now: number): void {
    this.#signals.reset();
    this.#probeUpAckedPerInc = Infinity;
    this.#roundsSinceProbeUp = Math.round(this.#random());
    this.#probeAt = now + LEAST_PROBE_WAIT + this.#random() * PROBE_WAIT_SPREAD;
    this.isBwProbeStopping = true;
    this.#bbr.startRound();
    this.#bbr.state = 'ProbeBW_DOWN';
  }

  startCruise(): void {
    this.#bbr.state = 'ProbeBW_CRUISE';
  }

  startRefill(): void {
    this.#bbr.resetShortTermModel();
    this.#bwProbeUpRounds = this.#bwProbeUpAcked = 0;
    this.#prevProbePrecautionary = this.isBwProbeStopping = false;
    this.#bbr.startRound();
    this.#bbr.state = 'ProbeBW_REFILL';
  }

  /** UpdateProbeBWCyclePhase. */
  updateCyclePhase(rs: Sample): void {
    const bbr = this.#bbr;
    if (!bbr.fullBwReached || this.#adaptLongTermModel(rs)) return;
    switch (bbr.state) {
      case 'ProbeBW_DOWN':
      case 'ProbeBW_CRUISE':
        if (this.#isTimeToProbeBw(rs)) this.startRefill();
        else if (this.#isTimeToCruise(rs)) this.startCruise();
        break;
      case 'ProbeBW_REFILL':
        if (bbr.roundStart) this.#startUp(rs);
        break;
      case 'ProbeBW_UP':
        if (!this.#isTimeToGoDown(rs)) break;
        this.#prevProbeTooHigh = false;
        this.startDown(rs.now);
    }
  }

  /** §5.5.10.2. @param txInFlight What was in flight where the path could take no more. */
  handleInflightTooHigh(txInFlight: number, isAppLimited: boolean, now: number): void {
    const bbr = this.#bbr;
    this.#prevProbeTooHigh = true;
    this.checkProbeLoss = false;
    if (!isAppLimited) bbr.inflightLongterm = Math.max(txInFlight, bbr.targetInflight * BETA);
    if (bbr.state !== 'ProbeBW_UP') return;
    bbr.undoState = 'ProbeBW_UP';
    this.startDown(now);
  }

  #startUp(rs: Sample): void {
    this.checkProbeLoss = true;
    this.#bbr.startRound();
    this.#fullPipe.reset(rs.deliveryRate);
    this.#bbr.state = 'ProbeBW_UP';
    this.#raiseInflightLongtermSlope();
  }

  /** §5.3.3.8.3. Reno's rounds are the segments of the window. */
  #isTimeToProbeBw({ now }: Sample): boolean {
    const renoRounds = this.#bbr.targetInflight / this.#bbr.c.smss;
    return now > this.#probeAt || this.#roundsSinceProbeUp >= Math.min(renoRounds, MOST_RENO_ROUNDS);
  }

  #isTimeToCruise({ inflight }: Sample): boolean {
    const bbr = this.#bbr;
    return inflight <= bbr.inflightWithHeadroom && inflight <= bbr.inflightAt(bbr.maxBw);
  }

  #isTimeToGoDown(rs: Sample): boolean {
    const { c, inflightLongterm } = this.#bbr;
    // cwnd holds inflight to whole segments within the bound, so it is the flight before this ACK that can reach it.
    if (this.#prevProbeTooHigh && rs.inflight + rs.newlyAcked + c.smss > inflightLongterm) {
      this.#prevProbePrecautionary = true;
      return true;
    }
    if (this.#isHeldByInflightLongterm) this.#fullPipe.reset(rs.deliveryRate);
    return this.#fullPipe.fullBwNow;
  }

  get #isHeldByInflightLongterm(): boolean {
    const { c, inflightLongterm } = this.#bbr;
    return c.isCwndLimited && c.cwnd >= inflightLongterm;
  }

  /** Returns whether it has changed the state. */
  #adaptLongTermModel(rs: Sample): boolean {
    const bbr = this.#bbr;
    if (this.isBwProbeStopping && bbr.roundStart) {
      this.checkProbeLoss = this.isBwProbeStopping = false;
      if (bbr.isInAProbeBwState && !rs.isAppLimited) bbr.cycleCount++;
      if (bbr.isInAProbeBwState && this.#prevProbePrecautionary && !this.#prevProbeTooHigh) {
        this.startRefill();
        return true;
      }
    }
    if (bbr.inflightLongterm === Infinity || this.#signals.isInflightTooHigh(rs.lost, rs.txInFlight)) return false;
    bbr.inflightLongterm = Math.max(bbr.inflightLongterm, rs.txInFlight);
    if (bbr.state === 'ProbeBW_UP') this.#probeInflightLongtermUpward(rs);
    return false;
  }

  #probeInflightLongtermUpward({ newlyAcked }: Sample): void {
    const bbr = this.#bbr;
    if (!this.#isHeldByInflightLongterm) return;
    this.#bwProbeUpAcked += newlyAcked;
    const delta = Math.floor(this.#bwProbeUpAcked / this.#probeUpAckedPerInc);
    this.#bwProbeUpAcked %= this.#probeUpAckedPerInc;
    bbr.inflightLongterm += delta * bbr.c.smss;
    if (bbr.roundStart) this.#raiseInflightLongtermSlope();
  }

  #raiseInflightLongtermSlope(): void {
    const { cwnd, smss } = this.#bbr.c;
    this.#probeUpAckedPerInc = Math.max(cwnd / 2 ** this.#bwProbeUpRounds, smss);
    this.#bwProbeUpRounds = Math.min(this.#bwProbeUpRounds + 1, MOST_PROBE_UP_ROUNDS);
  }
}

/** InflightAtLoss (§5.5.10.2): what was in flight where, within a lost burst of `size`, loss crossed LossThresh. */
export function inflightAtLoss(size: number, txInFlight: number, lost: number): number {
  const inflightPrev = txInFlight - size;
  const lostPrev = lost - size;
  return inflightPrev + (LOSS_THRESH * inflightPrev - lostPrev) / (1 - LOSS_THRESH);
}
