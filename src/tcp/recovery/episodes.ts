import type { Congestion } from '../congestion/congestion.ts';
import type { EpisodeKind, UndoReason } from '../events.ts';
import type { Tcb } from '../tcb.ts';
import type { Feedback } from './feedback.ts';
import { Frto } from './frto.ts';
import { Prr } from './prr.ts';
import type { Range } from './range.ts';
import type { Scoreboard } from './scoreboard.ts';
import { Undo } from './undo.ts';

/** The response to congestion: starts a reduction, steers cwnd through it, ends it, and takes it back if needless. */
export class Episodes {
  kind: EpisodeKind | undefined = undefined;
  /** RecoveryPoint (RFC 6675 §2): SND.NXT when the latest episode began. */
  recoveryPoint = 0;
  /** The next new data must carry CWR (RFC 3168 §6.1.2). */
  cwrPending = false;
  prr: Prr | undefined = undefined;
  frto: Frto | undefined = undefined;
  /** Outlives its episode, since D-SACKs come late. */
  undo: Undo | undefined = undefined;
  readonly #connection: Tcb;
  readonly #scoreboard: Scoreboard;
  readonly #congestion: Congestion;
  /** The `order` of the last transmission before the episode. */
  #startOrder = 0;

  constructor(connection: Tcb, scoreboard: Scoreboard, congestion: Congestion) {
    this.#connection = connection;
    this.#scoreboard = scoreboard;
    this.#congestion = congestion;
  }

  get isRepairing(): boolean {
    return this.kind === 'fast' || this.kind === 'timeout';
  }

  /** Loss was detected, by an ACK or by the reordering timer. Returns whether fast recovery starts, or starts anew. */
  onLoss(now: number, feedback: Feedback | undefined): boolean {
    if (this.kind === 'timeout' || (this.kind === 'fast' && !this.#reducesAgain())) return false;
    this.#connection.counters.fastRecoveries++;
    if (this.kind === 'ecn') {
      // This window has had its reduction (RFC 3168 §6.1.2), which goes on.
      this.#traceEnd();
      this.#begin('fast');
      return true;
    }
    this.#reduce('fast', now, feedback?.acked ?? 0);
    this.#startReduction(feedback);
    return true;
  }

  /** RFC 3168 §6.1.2: once for each window of data, and no taking it back. */
  onEcnEcho(feedback: Feedback): void {
    this.undo = undefined;
    if (this.kind !== undefined || this.#scoreboard.una <= this.recoveryPoint) return;
    this.#connection.counters.ecnReductions++;
    this.#reduce('ecn', feedback.now, feedback.acked);
    this.#startReduction(feedback);
    if (this.#scoreboard.flightSize === 0) this.end();
  }

  /** RFC 8985 §7.4.2. The loss is already repaired, so only the reduction is left. */
  onRepairedByProbe(feedback: Feedback): void {
    if (this.kind !== undefined) return;
    this.#reduce('probe', feedback.now, feedback.acked);
    this.end();
  }

  /** RFC 5681 §3.1. @param repeated The same segment has timed out before, so ssthresh stays. */
  onTimeout(now: number, repeated: boolean): void {
    const congestion = this.#congestion;
    // RFC 5682 §2.1 step 1: ACKs for the retransmissions of an earlier recovery would mislead F-RTO.
    const mayBeSpurious = repeated ? this.frto !== undefined : !this.isRepairing;
    this.#connection.counters.timeouts++;
    if (repeated && this.kind === 'timeout') this.recoveryPoint = this.#scoreboard.nxt;
    else this.#reduce('timeout', now, 0);
    congestion.setCwnd(congestion.smss);
    this.frto = mayBeSpurious && this.undo ? new Frto(this.recoveryPoint, this.#connection.sack) : undefined;
  }

  onSent(range: Range, now: number): void {
    this.prr?.onSent(range.length);
    if (!range.retransmitted || !this.isRepairing) return;
    this.undo?.onRetransmit(range, now);
    this.frto?.onRetransmit(range.end);
  }

  /** RFC 9937 §6.4. */
  end(): void {
    const congestion = this.#congestion;
    if (this.kind !== 'timeout' && !congestion.bbr) congestion.setCwnd(congestion.ssthresh);
    this.#leave();
  }

  /** Restores the window (RFC 9438 §4.9). The pacer keeps the step from becoming a burst. */
  takeBack(undo: Undo, reason: UndoReason): void {
    const connection = this.#connection;
    this.undo = undefined;
    this.#congestion.restore(undo.priorCwnd, undo.priorSsthresh);
    connection.counters.undos++;
    connection.context.trace?.(connection, { type: 'undo', reason, cwnd: this.#congestion.cwnd });
    if (!this.isRepairing) return;
    this.#scoreboard.forgetLosses();
    // The window has had no reduction after all, so a mark in it must still cause one (RFC 5682 §3.1).
    this.recoveryPoint = this.#scoreboard.una - 1;
    this.cwrPending = false;
    this.#leave();
  }

  /** Without PRR's bound, nothing else would slow a sender whose retransmissions are lost (RFC 8985 §9.3). */
  #reducesAgain(): boolean {
    const { controller } = this.#congestion;
    if (!controller || this.#scoreboard.latestLoss <= this.#startOrder) return false;
    return !this.prr || controller.wantsNewEpisode?.(this.#congestion) === true;
  }

  #reduce(kind: EpisodeKind, now: number, newlyAcked: number): void {
    const congestion = this.#congestion;
    // A reduction on top of another is never taken back: the evidence for the two cannot be told apart.
    const undoable = this.kind === undefined && (kind === 'fast' || kind === 'timeout');
    if (this.kind !== undefined) this.end();
    this.undo = undoable ? new Undo(kind, congestion.cwnd, congestion.ssthresh) : undefined;
    const cause = kind === 'timeout' || kind === 'ecn' ? kind : 'loss';
    congestion.reduce(now, cause, this.#scoreboard.flightSize + newlyAcked);
    this.cwrPending = this.#connection.ecn;
    this.#begin(kind);
  }

  #begin(kind: EpisodeKind): void {
    const connection = this.#connection;
    const { cwnd, bbr } = this.#congestion;
    const ssthresh = bbr ? cwnd : this.#congestion.ssthresh;
    bbr?.onEpisodeStart(kind);
    this.kind = kind;
    this.recoveryPoint = this.#scoreboard.nxt;
    this.#startOrder = this.#scoreboard.transmissions;
    connection.context.trace?.(connection, { type: 'episode-start', kind, cwnd, ssthresh });
  }

  #startReduction(feedback: Feedback | undefined): void {
    const congestion = this.#congestion;
    const { flightSize, sackedBytes, inflight } = this.#scoreboard;
    if (congestion.bbr) return;
    if (this.#connection.settings.reduction === 'rfc6675') {
      congestion.setCwnd(congestion.ssthresh);
      return;
    }
    this.prr = new Prr(congestion.ssthresh, flightSize, sackedBytes, feedback?.sacked ?? 0, feedback?.acked ?? 0);
    // Until an ACK delivers something, PRR allows only the forced retransmission.
    congestion.setCwnd(Math.min(inflight, congestion.cwnd));
  }

  #leave(): void {
    this.#congestion.bbr?.onEpisodeEnd();
    this.#traceEnd();
    this.kind = undefined;
    this.prr = undefined;
    this.frto = undefined;
  }

  #traceEnd(): void {
    const { kind } = this;
    const connection = this.#connection;
    if (kind) connection.context.trace?.(connection, { type: 'episode-end', kind, cwnd: this.#congestion.cwnd });
  }
}
