import type { Congestion } from '../congestion/congestion.ts';
import type { RateSampler, Sample } from '../congestion/rate-sampler.ts';
import type { UndoReason } from '../events.ts';
import type { RttEstimator } from '../send/rtt.ts';
import type { Tcb } from '../tcb.ts';
import { Episodes } from './episodes.ts';
import type { Feedback } from './feedback.ts';
import type { LossDetector } from './loss-detector.ts';
import { NewReno } from './newreno.ts';
import { Rack } from './rack.ts';
import type { Range } from './range.ts';
import { RetransmissionTimer } from './retransmission-timer.ts';
import { Rfc6675 } from './rfc6675.ts';
import type { Scoreboard } from './scoreboard.ts';
import { TailLossProbe } from './tlp.ts';

/** The least wait before believing that the peer has reneged, as in Linux. */
const RENEGING_DELAY = 10;
/** A pause for this share of a sample's interval can hide the growth that BBR looks for. */
const PAUSED_SHARE = 0.25;

/** Loss recovery: runs detection, the congestion response and the timers in the right order, and says what may go. */
export class Recovery {
  readonly detector: LossDetector;
  /** Only with RACK (RFC 8985 §4). */
  readonly tlp: TailLossProbe | undefined;
  readonly timer: RetransmissionTimer;
  readonly episodes: Episodes;
  /** One retransmission goes out whatever cwnd and the pacer say: the first of an episode, or for a partial ACK. */
  mustRetransmit = false;
  readonly #connection: Tcb;
  readonly #scoreboard: Scoreboard;
  readonly #congestion: Congestion;
  readonly #rtt: RttEstimator;

  constructor(connection: Tcb, scoreboard: Scoreboard, congestion: Congestion, rtt: RttEstimator) {
    this.#connection = connection;
    this.#scoreboard = scoreboard;
    this.#congestion = congestion;
    this.#rtt = rtt;
    const { lossDetection, tailLossProbe } = connection.settings;
    if (!connection.sack) this.detector = new NewReno(scoreboard, congestion);
    else if (lossDetection === 'rfc6675') this.detector = new Rfc6675(scoreboard, congestion);
    else {
      this.detector = new Rack(scoreboard, rtt);
      if (tailLossProbe) this.tlp = new TailLossProbe(rtt);
    }
    this.timer = new RetransmissionTimer(rtt);
    this.episodes = new Episodes(connection, scoreboard, congestion);
    if (congestion.sampler) scoreboard.newlyLost = [];
  }

  /** The path has shown no loss, mark or reordering, so nothing here matters beyond the present flight. */
  get isUntried(): boolean {
    const { retransmissions, tailLossProbes } = this.#connection.counters;
    return retransmissions + tailLossProbes === 0 && this.episodes.recoveryPoint === 0 && !this.detector.reorderingSeen;
  }

  get inflight(): number {
    return Math.max(0, this.#scoreboard.inflight - this.detector.unplacedBytes);
  }

  /** The bytes that cwnd lets out now, in whole segments. PRR counts bytes, and there part of a segment earns one. */
  get quota(): number {
    const { cwnd, smss } = this.#congestion;
    const limit = this.episodes.prr ? cwnd : cwnd - (cwnd % smss);
    return Math.max(0, Math.ceil((limit - this.inflight) / smss)) * smss;
  }

  /** The three timers exclude each other (RFC 8985 §8). */
  get deadline(): number {
    if (this.detector.deadline < Infinity) return this.detector.deadline;
    return Math.min(this.tlp?.deadline ?? Infinity, this.timer.deadline);
  }

  onSent(range: Range, now: number): void {
    this.episodes.onSent(range, now);
    if (this.#congestion.sampler) this.#sampleSent(this.#congestion.sampler, range, now);
    if (range.retransmitted) {
      this.mustRetransmit = false;
      // The timer guards the first segment, and a retransmission of it deserves a full RTO.
      if (range === this.#scoreboard.first) this.timer.restart(now);
    } else {
      this.timer.start(now);
      this.#scheduleProbe(now);
    }
  }

  /** @param rtt The ACK's sample for congestion control, or -1. */
  onAck(feedback: Feedback, rtt: number): void {
    const { episodes, detector } = this;
    const scoreboard = this.#scoreboard;
    const { now } = feedback;
    const wasReducing = episodes.kind !== undefined && episodes.kind !== 'timeout';

    if (feedback.ece) episodes.undo = undefined;
    if (episodes.undo) this.#lookForSpuriousRecovery(feedback);
    const ended = episodes.kind !== undefined && scoreboard.una >= episodes.recoveryPoint;
    if (ended) this.#endEpisode();
    const repaired = this.tlp?.onAck(feedback) === true;

    const { losses } = scoreboard;
    detector.onAck(feedback, episodes.kind);
    const newLoss = scoreboard.losses > losses;
    // Data sent during the episode was lost too, which is congestion in a second window (RFC 5681 §4.3).
    const lossRemains = ended && scoreboard.highestLoss > scoreboard.una;
    if (newLoss || lossRemains) this.#onLoss(now, feedback);
    else if (repaired) episodes.onRepairedByProbe(feedback);
    const { sampler, bbr } = this.#congestion;
    const rs = sampler && this.#sampleAck(sampler, feedback, rtt);
    if (feedback.ece) episodes.onEcnEcho(feedback);

    if (bbr) {
      if (rs) bbr.onAck(rs);
    } else if (episodes.prr) this.#reduceProportionally(feedback, newLoss);
    else if (
      episodes.kind === 'timeout' ||
      (episodes.kind === undefined && !wasReducing && !repaired && !feedback.ece)
    ) {
      this.#grow(feedback, rtt);
    }
    if (episodes.frto) this.#runFrto(feedback);
    this.#setTimers(feedback);
  }

  onReorderingTimer(now: number): void {
    const scoreboard = this.#scoreboard;
    const { losses, inflight } = scoreboard;
    this.detector.onTimer?.(now, this.episodes.kind);
    // Under PRR only delivered data earns a transmission, so a fall in inflight must not open cwnd.
    if (this.episodes.prr) this.#congestion.setCwnd(this.#congestion.cwnd - (inflight - scoreboard.inflight));
    if (scoreboard.losses > losses) this.#onLoss(now, undefined);
    this.#sampleLosses(now);
  }

  /** What was sent into a closed window is gone, and the timer may have backed off for minutes. */
  onWindowReopened(now: number): void {
    const { timer } = this;
    if (timer.retries === 0) return;
    timer.backoff = 0;
    timer.onProgress(now, true);
    this.#scoreboard.markFirstLost('rto');
    this.#sampleLosses(now);
    this.mustRetransmit = true;
  }

  /** RFC 6298 §5.4 to §5.6. The sender then retransmits. */
  onTimeout(now: number): void {
    const scoreboard = this.#scoreboard;
    const reneged = scoreboard.first?.state === 'sacked';
    this.episodes.onTimeout(now, this.timer.retries > 0);
    if (reneged) {
      scoreboard.forgetSacks();
      this.episodes.undo = undefined;
      this.episodes.frto = undefined;
    }
    this.detector.onTimeout(now);
    this.#sampleLosses(now);
    // OnEnterRTO (draft-ietf-ccwg-bbr §5.6.4.4).
    if (this.#congestion.bbr) this.#congestion.setCwnd(this.inflight + this.#congestion.smss);
    this.tlp?.reset();
    this.timer.onExpiry(now);
    this.mustRetransmit = true;
  }

  #onLoss(now: number, feedback: Feedback | undefined): void {
    if (this.episodes.onLoss(now, feedback)) {
      this.detector.onRecoveryStart?.();
      this.tlp?.reset();
      this.mustRetransmit = true;
    } else if (this.#scoreboard.lost.first?.reason === 'partial-ack') {
      // RFC 6582 §3.2 step 3.
      this.mustRetransmit = true;
    }
  }

  #sampleSent(sampler: RateSampler, range: Range, now: number): void {
    // Not "inflight is 0": data that was only thought lost may yet be acknowledged, and would inflate the sample.
    const alone = !range.retransmitted && range === this.#scoreboard.first;
    const { bbr } = this.#congestion;
    if (alone) bbr?.onRestart(now);
    sampler.onSent(range, this.inflight, alone, bbr?.pacingRate);
  }

  #sampleAck(sampler: RateSampler, feedback: Feedback, rtt: number): Sample | undefined {
    const { now, delivered } = feedback;
    const { sack, context } = this.#connection;
    const { bbr, minRtt } = this.#congestion;
    // First, so that the round which a loss starts does not end with this very ACK.
    sampler.delivered += delivered;
    this.#sampleLosses(now);
    const rs = sampler.generate(now, delivered, rtt, this.inflight, minRtt);
    if (!rs) return undefined;
    // Without SACK, filling a hole acknowledges what arrived over many round trips (draft-ietf-ccwg-bbr §4.1.3.5).
    if (!sack && feedback.deliversRetransmission) rs.deliveryRate = Math.min(rs.deliveryRate, bbr?.bw ?? Infinity);
    const paused = Math.min(context.stallLength, context.lastStall - (now - rs.interval));
    rs.spansPause = paused > PAUSED_SHARE * rs.interval;
    return rs;
  }

  /** After the episode has begun, so that an undo returns to the state before these losses. */
  #sampleLosses(now: number): void {
    const { sampler, bbr } = this.#congestion;
    const { newlyLost } = this.#scoreboard;
    if (!sampler || !newlyLost?.length) return;
    for (const range of newlyLost) {
      sampler.lost += range.length;
      bbr?.onLost(range, now);
    }
    newlyLost.length = 0;
  }

  #endEpisode(): void {
    if (this.episodes.isRepairing) this.detector.onRecoveryEnd?.();
    this.episodes.end();
  }

  #reduceProportionally(feedback: Feedback, newLoss: boolean): void {
    const { prr } = this.episodes;
    const congestion = this.#congestion;
    const delivered = this.#connection.sack ? feedback.delivered : (prr?.capDelivered(feedback.delivered) ?? 0);
    if (!prr || delivered <= 0) return;
    const safeAck = feedback.acked > 0 && !newLoss;
    congestion.setCwnd(prr.onAck(delivered, this.inflight, safeAck, congestion.smss));
  }

  /** A SACK alone hints at loss and earns no growth, unless the path is known to reorder. */
  #grow(feedback: Feedback, rtt: number): void {
    if (feedback.delivered === 0 || (feedback.acked === 0 && !this.detector.reorderingSeen)) return;
    this.#congestion.grow(feedback.now, feedback.delivered, rtt, this.#scoreboard.una, this.#scoreboard.nxt);
  }

  #lookForSpuriousRecovery(feedback: Feedback): void {
    const { undo, isRepairing } = this.episodes;
    if (!undo) return;
    if (isRepairing && undo.echoesOriginal(feedback)) {
      this.#undo('timestamps');
    } else if (feedback.dsackEnd > 0 && undo.onDsack(feedback)) {
      if (undo.kind === 'fast') this.detector.onSpurious?.(undo.kind);
      if (undo.allDuplicated && this.#scoreboard.lostBytes === 0) this.#undo('dsack');
    }
  }

  #runFrto(feedback: Feedback): void {
    const { episodes } = this;
    const congestion = this.#congestion;
    const inStep3 = episodes.frto?.prefersNewData;
    const verdict = episodes.frto?.onAck(feedback);
    if (verdict === 'send-new-data') {
      congestion.setCwnd(this.inflight + 2 * congestion.smss);
    } else if (verdict === 'spurious' && episodes.undo) {
      this.#undo('f-rto');
    } else if (verdict !== 'wait') {
      if (inStep3 && !congestion.bbr) congestion.setCwnd(3 * congestion.smss);
      episodes.frto = undefined;
    }
  }

  #undo(reason: UndoReason): void {
    const { undo, isRepairing } = this.episodes;
    if (!undo) return;
    this.episodes.takeBack(undo, reason);
    this.mustRetransmit = false;
    if (isRepairing) this.detector.onRecoveryEnd?.();
    this.detector.onSpurious?.(undo.kind);
  }

  #setTimers({ now, acked }: Feedback): void {
    const { timer, tlp } = this;
    const scoreboard = this.#scoreboard;
    if (acked > 0) {
      timer.onProgress(now, scoreboard.flightSize > 0);
      this.#scheduleProbe(now);
    } else if (tlp && scoreboard.sackedBytes > 0) {
      tlp.deadline = Infinity;
    }
    // The peer asks for data that it had SACKed. If it does not mend that soon, the timeout clears the SACKs.
    if (scoreboard.first?.state === 'sacked' && timer.retries === 0) {
      timer.deadline = Math.min(timer.deadline, now + Math.max(this.#rtt.srtt / 2, RENEGING_DELAY));
    }
  }

  /** RFC 8985 §7.2. */
  #scheduleProbe(now: number): void {
    const { tlp } = this;
    if (!tlp) return;
    const { flightSize, sackedBytes } = this.#scoreboard;
    if (flightSize === 0 || sackedBytes > 0 || this.episodes.isRepairing) tlp.deadline = Infinity;
    else tlp.schedule(now, flightSize <= this.#congestion.smss, this.timer.deadline);
  }
}
