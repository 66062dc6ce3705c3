import { ACK, CWR, ECT0, FIN, PSH } from '../../wire/segment.ts';
import { Pacer } from '../congestion/pacer.ts';
import type { RetransmitReason } from '../events.ts';
import { newSegment, sendSegment } from '../output.ts';
import type { Range } from '../recovery/range.ts';
import type { Recovery } from '../recovery/recovery.ts';
import type { TailLossProbe } from '../recovery/tlp.ts';
import type { SendVariables, Tcb } from '../tcb.ts';

/** The most data that fits in one offloaded IP packet, whatever its headers. */
export const MAX_BURST = 65535 - 40 - 60;
/** Segments that must follow an MTU probe, so that its loss shows without a timeout (RFC 4821 §7.4). */
const SEGMENTS_AFTER_PROBE = 3;
/** Past this a pause of the process counts as idleness too: the path may have changed meanwhile. */
const LONGEST_STALL = 1000;

interface Sender extends SendVariables {
  readonly recovery: Recovery;
  readonly noDelay: boolean;
  idleSince: number;
}

/** Decides what to send next and how much of it: lost data first, then new data, within cwnd, window and pacing. */
export class Transmitter {
  readonly #connection: Tcb;
  readonly #sender: Sender;
  readonly #pacer = new Pacer();
  /** The end of the last short segment sent. */
  #shortEnd = 0;
  /** cwnd ended the last turn. */
  #wasFilled = false;

  constructor(connection: Tcb, sender: Sender) {
    this.#connection = connection;
    this.#sender = sender;
  }

  get deadline(): number {
    return this.#pacer.deadline;
  }

  /**
   * Sends all that may go now. Returns whether the peer's window is what holds new data back.
   * @param more New data that does not fill an offloaded packet waits for the next call.
   */
  run(now: number, more: boolean): boolean {
    const connection = this.#connection;
    const { scoreboard, recovery, congestion } = this.#sender;
    const { transmissions } = scoreboard;
    const largest = connection.context.largestBurst?.(connection) ?? MAX_BURST;
    let filled = false;
    // A low rate is then the doing of the process, and says nothing of the path.
    if (this.#pacer.wake(now)) congestion.sampler?.markAppLimited(recovery.inflight);
    if (this.#sender.idleSince < Infinity && this.#sender.unsent > 0) this.#resume(now);
    if (this.#wasFilled && congestion.keepsQueue) this.#breakPhase(now);

    for (;;) {
      const length = more && this.#sender.unsent < largest ? 0 : this.#sendable();
      const lost = this.#nextRetransmission(length > 0);
      const bareFin = this.#finIsNext;
      if ((!lost && length === 0 && !bareFin) || !connection.context.mayTransmit(connection)) break;

      const { quota } = recovery;
      const allowed = quota > 0 ? Math.min(quota, this.#burst(now, lost ? MAX_BURST : largest)) : 0;
      if (lost && (allowed > 0 || recovery.mustRetransmit)) {
        this.#retransmit(lost, allowed || congestion.smss, lost.state === 'lost' ? lost.reason : 'dupthresh', now);
      } else if (!lost && (allowed > 0 || bareFin)) {
        if (!this.#probeMtu(now)) this.#sendNew(Math.min(length, allowed), congestion.smss, now);
      } else {
        filled = quota === 0;
        break;
      }
    }
    this.#wasFilled = filled;
    if (filled || scoreboard.transmissions > transmissions) {
      congestion.noteUsage(filled || recovery.quota === 0, recovery.inflight, scoreboard.una, scoreboard.nxt);
    }
    return this.#sender.unsent > Math.max(0, this.#usable) && this.#sendable() === 0;
  }

  /** The PTO has expired (RFC 8985 §7.3). */
  probeTail(tlp: TailLossProbe, now: number): void {
    const connection = this.#connection;
    const { scoreboard, recovery, congestion, unsent } = this.#sender;
    const { last } = scoreboard;
    const length = Math.min(unsent, congestion.smss);
    const isNew = length > 0 && length <= this.#usable;
    tlp.deadline = Infinity;
    if (last && last.state !== 'sacked') {
      connection.counters.tailLossProbes++;
      connection.context.trace?.(connection, { type: 'probe', kind: 'tail-loss' });
      if (isNew) this.#sendNew(length, congestion.smss, now);
      else this.#retransmit(scoreboard.lastSegmentOf(last), congestion.smss, 'tlp', now);
      tlp.onProbeSent(scoreboard.nxt, !isNew);
    }
    recovery.timer.restart(now);
  }

  /** The override of RFC 9293 §3.8.6.2.1: sends what little fits. Returns false if nothing does. */
  fillSillyWindow(now: number): boolean {
    const { unsent, congestion } = this.#sender;
    const length = Math.min(unsent, this.#usable, congestion.smss);
    if (length > 0) this.#sendNew(length, congestion.smss, now);
    return length > 0;
  }

  get #usable(): number {
    return this.#sender.window.edge - this.#sender.scoreboard.nxt;
  }

  /** A FIN by itself needs no room in either window. */
  get #finIsNext(): boolean {
    return this.#sender.buffer.finished && this.#sender.unsent === 0;
  }

  /**
   * A process answers a clump of ACKs just after a kernel does, so its packets would always be the ones that find a
   * drop-tail queue full. A random wait breaks such phase effects (Floyd and Jacobson, 1992).
   */
  #breakPhase(now: number): void {
    const { recovery } = this.#sender;
    if (recovery.quota > 0 && recovery.episodes.kind === undefined)
      this.#pacer.hold(now, this.#connection.context.random());
  }

  /** A pause of the process is not idleness of the path. */
  #resume(now: number): void {
    if (this.#usable <= 0) return;
    const { lastStall, stallLength } = this.#connection.context;
    const stalled = Math.min(lastStall - this.#sender.idleSince, stallLength, LONGEST_STALL);
    const idle = now - this.#sender.idleSince - Math.max(0, stalled);
    this.#sender.idleSince = Infinity;
    if (idle > 0) this.#sender.congestion.resumeAfter(idle);
  }

  /** How much new data silly window avoidance (RFC 9293 §3.8.6.2.1) and Nagle's algorithm (§3.7.4) let out. */
  #sendable(): number {
    const { unsent, congestion, window, scoreboard, buffer } = this.#sender;
    const length = Math.min(unsent, this.#usable);
    if (length <= 0) return 0;
    const whole = length - (length % congestion.smss);
    if (length < unsent) return whole > 0 || length < window.max / 2 ? whole : length;
    // Minshall's variant (Appendix A.3): only a short segment in flight holds another back.
    return this.#sender.noDelay || buffer.finished || this.#shortEnd <= scoreboard.una ? length : whole;
  }

  #nextRetransmission(hasNewData: boolean): Range | undefined {
    const { scoreboard, recovery, window } = this.#sender;
    const { episodes } = recovery;
    if (episodes.frto?.prefersNewData) {
      // RFC 5682 §2.1 step 2b: if no new data could go at all, recover the usual way.
      if (hasNewData || scoreboard.nxt > episodes.recoveryPoint) return undefined;
      episodes.frto = undefined;
    }
    const lost = scoreboard.lost.first;
    // Beyond a window that has shrunk, only the first segment goes, as a probe (RFC 9293 §3.8.6).
    if (lost) return lost.start < window.edge || lost === scoreboard.first ? lost : undefined;
    recovery.mustRetransmit = false;
    if (hasNewData || episodes.kind !== 'fast' || recovery.quota === 0) return undefined;
    return recovery.detector.lastResort?.();
  }

  /** The most for one packet now, in whole segments; 0 if the pacer says to wait. */
  #burst(now: number, largest: number): number {
    const { congestion, scoreboard, buffer } = this.#sender;
    const { smss } = congestion;
    const fits = Math.max(MAX_BURST, Math.min(largest, buffer.inOnePiece(scoreboard.nxt)));
    const most = Math.max(smss, fits - (fits % smss));
    const rate = congestion.sendingRate(now, scoreboard.flightSize);
    return Math.min(most, this.#pacer.allowance(now, rate, smss, congestion.pacesSmoothly));
  }

  /** Sends the next data as one oversized segment, if the search wants one and it is safe to (RFC 4821 §7.4). */
  #probeMtu(now: number): boolean {
    const { mss, recovery, congestion, unsent } = this.#sender;
    const size = mss.probeSize(now);
    if (size === 0 || recovery.episodes.kind !== undefined) return false;
    if (Math.min(unsent, this.#usable, congestion.cwnd) < size + SEGMENTS_AFTER_PROBE * congestion.smss) return false;
    this.#connection.context.trace?.(this.#connection, { type: 'probe', kind: 'mtu' });
    const range = this.#sendNew(size, size, now);
    range.isMtuProbe = true;
    mss.onProbeSent(range.start, range.end);
    return true;
  }

  #sendNew(length: number, segmentSize: number, now: number): Range {
    const connection = this.#connection;
    const { scoreboard, buffer, unsent } = this.#sender;
    const fin = buffer.finished && length === unsent ? 1 : 0;
    if (fin) scoreboard.fin = buffer.end;
    const range = scoreboard.add(length + fin, segmentSize, now);
    this.#sender.idleSince = Infinity;
    if (length % segmentSize !== 0) this.#shortEnd = range.end;
    connection.context.trace?.(connection, { type: 'send', seq: range.start, length });
    this.#emit(range, length, now);
    return range;
  }

  /** Sends up to `most` bytes from the start of a range again. */
  #retransmit(range: Range, most: number, reason: RetransmitReason, now: number): void {
    const connection = this.#connection;
    const { scoreboard, buffer, congestion, mss, recovery, window } = this.#sender;
    const { smss } = congestion;
    scoreboard.gatherLost(range, smss);
    const fits = Math.max(smss, Math.floor((window.edge - range.start) / smss) * smss);
    const data = Math.min(range.end, buffer.end) - range.start;
    const length = Math.min(data, most, range.state === 'lost' ? fits : smss);
    if (length < data) scoreboard.split(range, range.start + length);
    scoreboard.resend(range, smss, now);
    mss.onRetransmit(range.start, range.end, reason === 'mtu' && !recovery.episodes.isRepairing);
    connection.counters.retransmissions += Math.ceil(length / smss) || 1;
    connection.counters.bytesRetransmitted += length;
    connection.context.trace?.(connection, { type: 'retransmit', seq: range.start, length, reason });
    this.#emit(range, length, now);
  }

  #emit(range: Range, length: number, now: number): void {
    const connection = this.#connection;
    const { buffer, recovery } = this.#sender;
    const segment = newSegment(connection, range.start, ACK);
    if (range.end > buffer.end) segment.flags |= FIN;
    if (length > 0) {
      buffer.lend(segment, range.start, length);
      if (range.end >= buffer.end) segment.flags |= PSH;
      if (length > range.segmentSize) segment.segmentSize = range.segmentSize;
    }
    // RFC 3168 §6.1.2 and §6.1.5: new data alone is ECN-capable, and carries CWR.
    if (this.#sender.usesEcn && length > 0 && !range.retransmitted) {
      segment.ecn = ECT0;
      if (recovery.episodes.cwrPending) segment.flags |= CWR;
      recovery.episodes.cwrPending = false;
    }
    connection.counters.bytesSent += length;
    this.#pacer.onSent(length);
    recovery.onSent(range, now);
    sendSegment(connection, segment, now);
  }
}
