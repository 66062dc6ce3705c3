import type { BbrInfo, BbrState, EpisodeKind } from '../../events.ts';
import type { Range } from '../../recovery/range.ts';
import { type RateSampler, type Sample, txInFlight } from '../rate-sampler.ts';
import { FullPipe } from './full-pipe.ts';
import { Model, type Transport } from './model.ts';
import { inflightAtLoss, ProbeBw } from './probe-bw.ts';
import { PROBE_RTT_CWND_GAIN, ProbeRtt } from './probe-rtt.ts';
import { CongestionSignals } from './signals.ts';
import { Startup } from './startup.ts';

/** §5.6.1. */
const GAINS: Record<BbrState, { readonly pacing: number; readonly cwnd: number }> = {
  Startup: { pacing: 4 * Math.LN2, cwnd: 2 },
  Drain: { pacing: 0.5, cwnd: 2 },
  ProbeBW_DOWN: { pacing: 0.9, cwnd: 2 },
  ProbeBW_CRUISE: { pacing: 1, cwnd: 2 },
  ProbeBW_REFILL: { pacing: 1, cwnd: 2 },
  ProbeBW_UP: { pacing: 1.25, cwnd: 2.25 },
  ProbeRTT: { pacing: 1, cwnd: PROBE_RTT_CWND_GAIN },
};
/** §2.5. */
const PACING_MARGIN = 0.01;
/** In BDPs. With less, BBR would give way to the short queue of a background download. */
const TOLERATED_INFLIGHT = 1.25;
/** The gain with which version 1 drains. */
const LEAST_DRAINING_GAIN = 0.75;

export interface BbrSetup {
  readonly now: number;
  readonly sack: boolean;
  /** From 0 up to 1. */
  readonly random: () => number;
}

/**
 * BBR version 3: the steps for each event (§5.2), and the control parameters (§5.6). It sets cwnd in loss recovery
 * too, so PRR does not run. Sections in this folder are those of draft-ietf-ccwg-bbr-07.
 */
export class Bbr {
  readonly #model: Model;
  readonly #signals: CongestionSignals;
  readonly #fullPipe = new FullPipe();
  readonly #startup: Startup;
  readonly #probeBw: ProbeBw;
  readonly #probeRtt: ProbeRtt;
  readonly #undo = { bwShortterm: 0, inflightShortterm: 0, inflightLongterm: 0 };
  readonly #strict: boolean;
  #hasSeenRtt = false;

  /** OnInit (§5.2.1). cwnd is the initial window. */
  constructor(c: Transport, sampler: RateSampler, { now, sack, random }: BbrSetup, strict: boolean) {
    const bbr = new Model(c, sampler, sack, now);
    this.#model = bbr;
    this.#strict = strict;
    this.#signals = new CongestionSignals(bbr);
    this.#startup = new Startup(bbr, this.#signals);
    this.#probeBw = new ProbeBw(bbr, this.#signals, this.#fullPipe, random);
    this.#probeRtt = new ProbeRtt(bbr, this.#probeBw, now);
    this.#initPacingRate();
  }

  get state(): BbrState {
    return this.#model.state;
  }

  get bw(): number {
    return this.#model.bw;
  }

  get pacingRate(): number {
    return this.#model.pacingRate;
  }

  info(): BbrInfo {
    const { state, bw, pacingRate, minRtt } = this.#model;
    return { state, bandwidth: bw * 8000, pacingRate: pacingRate * 8000, minRtt: minRtt < Infinity ? minRtt : null };
  }

  /** UpdateOnACK (§5.2.3). */
  onAck(rs: Sample): void {
    const bbr = this.#model;
    const signals = this.#signals;
    if (!this.#hasSeenRtt) this.#initPacingRate();
    signals.updateLatestDeliverySignals(rs);
    bbr.updateRound(rs);
    bbr.updateMaxBw(rs);
    signals.adaptLowerBoundsFromCongestion();
    bbr.updateAckAggregation(rs);
    if (bbr.roundStart) this.#probeBw.onRound();
    this.#fullPipe.check(rs, bbr.roundStart);
    bbr.fullBwReached ||= this.#fullPipe.fullBwNow;
    this.#startup.checkStartupDone(rs);
    if (this.#startup.isDrainDone(rs)) this.#probeBw.startDown(rs.now);
    this.#probeBw.updateCyclePhase(rs);
    this.#probeRtt.updateMinRtt(rs);
    this.#probeRtt.check(rs);
    signals.advanceLatestDeliverySignals(rs);
    this.#updateControlParameters(rs.newlyAcked);
  }

  /** HandleRestartFromIdle (§5.4.1): data goes out, and nothing else is outstanding. */
  onRestart(now: number): void {
    const bbr = this.#model;
    if (!bbr.sampler.isAppLimited) return;
    this.#probeRtt.idleRestart = true;
    bbr.extraAckedIntervalStart = now;
    if (bbr.isInAProbeBwState) this.#setPacingRateWithGain(1);
    else if (bbr.state === 'ProbeRTT') this.#probeRtt.checkDone(now);
  }

  /** HandleLostPacket (§5.5.10.2), after the episode has begun. */
  onLost({ sendState: packet, end, length }: Range, now: number): void {
    this.#signals.noteLoss();
    if (!this.#probeBw.checkProbeLoss || !packet) return;
    const inflight = txInFlight(packet, end);
    const lost = this.#model.sampler.lost - packet.lost;
    if (!this.#signals.isInflightTooHigh(lost, inflight)) return;
    this.#probeBw.handleInflightTooHigh(inflightAtLoss(length, inflight, lost), packet.isAppLimited, now);
  }

  onEpisodeStart(kind: EpisodeKind): void {
    if (kind === 'probe') this.#signals.noteLoss();
    else this.#onEnterRecovery();
  }

  /** §5.6.4.4. */
  onEpisodeEnd(): void {
    const bbr = this.#model;
    if (bbr.inLossRecovery) bbr.restoreCwnd();
    bbr.inLossRecovery = false;
  }

  /** HandleSpuriousLossDetection (§5.5.11.2). */
  onUndo(): void {
    const bbr = this.#model;
    const undo = this.#undo;
    bbr.restoreCwnd();
    bbr.inLossRecovery = false;
    this.#signals.forgetLoss();
    this.#fullPipe.reset();
    bbr.bwShortterm = Math.max(bbr.bwShortterm, undo.bwShortterm);
    bbr.inflightShortterm = Math.max(bbr.inflightShortterm, undo.inflightShortterm);
    bbr.inflightLongterm = Math.max(bbr.inflightLongterm, undo.inflightLongterm);
    if (bbr.undoState === 'Startup' && bbr.state !== 'Startup') {
      bbr.fullBwReached = false;
      if (bbr.state !== 'ProbeRTT') bbr.state = 'Startup';
    } else if (bbr.undoState === 'ProbeBW_UP' && bbr.state !== 'ProbeBW_UP' && bbr.state !== 'ProbeRTT') {
      this.#probeBw.startRefill();
    }
    bbr.undoState = undefined;
    // A D-SACK delivers nothing, so no UpdateOnACK may follow.
    this.#updateControlParameters(0);
  }

  /** SaveStateUponLoss (§5.5.11.1). */
  #onEnterRecovery(): void {
    const bbr = this.#model;
    const undo = this.#undo;
    bbr.saveCwnd();
    bbr.inLossRecovery = true;
    bbr.undoState = undefined;
    undo.bwShortterm = bbr.bwShortterm;
    undo.inflightShortterm = bbr.inflightShortterm;
    undo.inflightLongterm = bbr.inflightLongterm;
  }

  /** InitPacingRate (§5.6.2). A handshake that gave no RTT sample leaves a guess, until an ACK gives one. */
  #initPacingRate(): void {
    const bbr = this.#model;
    this.#hasSeenRtt = bbr.c.srtt > 0;
    bbr.pacingRate = (GAINS.Startup.pacing * bbr.initialCwnd) / (bbr.c.srtt || 1);
  }

  /** BoundBWForModel and UpdateControlParameters (§5.2.3). */
  #updateControlParameters(newlyAcked: number): void {
    const bbr = this.#model;
    bbr.bw = Math.min(bbr.maxBw, bbr.bwShortterm);
    this.#setPacingRateWithGain(this.#pacingGain);
    this.#setCwnd(newlyAcked);
  }

  /**
   * The draft's, but lower between probes while a queue stands. A millisecond of jitter in a round trip of 30 puts max_bw
   * 3% too high, which is more than the pacing margin, and a late process adds to that. The flight would fill cwnd.
   */
  get #pacingGain(): number {
    const bbr = this.#model;
    const { pacing } = GAINS[bbr.state];
    if (this.#strict || !bbr.isInAProbeBwState || bbr.isProbingBw) return pacing;
    const draining = (TOLERATED_INFLIGHT * bbr.inflightAt(bbr.maxBw)) / bbr.sampler.sample.inflight;
    return Math.min(pacing, Math.max(draining, LEAST_DRAINING_GAIN));
  }

  /** §5.6.2. */
  #setPacingRateWithGain(pacingGain: number): void {
    const bbr = this.#model;
    const rate = pacingGain * bbr.bw * (1 - PACING_MARGIN);
    if ((bbr.fullBwReached && rate > 0) || rate > bbr.pacingRate) bbr.pacingRate = rate;
  }

  /** §5.6.4.6. */
  #setCwnd(newlyAcked: number): void {
    const bbr = this.#model;
    const maxInflight = bbr.quantizationBudget(bbr.bdpMultiple(GAINS[bbr.state].cwnd) + bbr.extraAcked);
    let { cwnd } = bbr.c;
    if (bbr.fullBwReached) cwnd = Math.min(cwnd + newlyAcked, maxInflight);
    else if (cwnd < maxInflight || bbr.sampler.delivered < bbr.initialCwnd) cwnd += newlyAcked;
    if (bbr.state === 'ProbeRTT') cwnd = Math.min(cwnd, this.#probeRtt.cwnd);
    bbr.c.cwnd = Math.max(Math.min(cwnd, this.#longTermCap, bbr.inflightShortterm), bbr.minPipeCwnd);
  }

  /** BoundCwndForModel (§5.6.4.7). */
  get #longTermCap(): number {
    const bbr = this.#model;
    if (bbr.state === 'ProbeRTT' || bbr.state === 'ProbeBW_CRUISE') return bbr.inflightWithHeadroom;
    return bbr.isInAProbeBwState ? bbr.inflightLongterm : Infinity;
  }
}
