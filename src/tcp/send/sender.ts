import type { Segment } from '../../wire/segment.ts';
import { SendBuffer } from '../buffers/send-buffer.ts';
import { Congestion } from '../congestion/congestion.ts';
import type { BbrState } from '../events.ts';
import { sendProbe } from '../output.ts';
import { ackReader, measureRtt, sackEdge } from '../recovery/ack-reader.ts';
import type { Feedback } from '../recovery/feedback.ts';
import { Rack } from '../recovery/rack.ts';
import { Recovery } from '../recovery/recovery.ts';
import { MAX_RETRIES } from '../recovery/retransmission-timer.ts';
import { Scoreboard } from '../recovery/scoreboard.ts';
import type { Tcb } from '../tcb.ts';
import { PathMss } from './path-mss.ts';
import { MAX_RTO, RttEstimator } from './rtt.ts';
import { SendWindow } from './send-window.ts';
import { Transmitter } from './transmitter.ts';

/** Timeouts of one segment after which the path may be an MTU black hole (RFC 4821 §7.7). */
const BLACK_HOLE_RETRIES = 2;
/** No run of retransmissions lasts longer. */
const LONGEST_RETRYING = (MAX_RETRIES + 1) * MAX_RTO;

/** The sending half of a connection: takes in ACKs and runs the timers. `Transmitter` decides what goes out. */
export class Sender {
  readonly iss: number;
  readonly buffer: SendBuffer;
  readonly window = new SendWindow();
  readonly mss = new PathMss();
  readonly rtt = new RttEstimator();
  readonly scoreboard = new Scoreboard();
  readonly congestion: Congestion;
  noDelay = false;
  /** When the last outstanding data was acknowledged. */
  idleSince = Infinity;
  /** When the user said that it would write no more. */
  endedAt = Infinity;
  readonly #connection: Tcb;
  /** These two are made on demand, and let go between flights where they can be: see `#rest`. */
  #recovery: Recovery | undefined = undefined;
  #transmitter: Transmitter | undefined = undefined;
  /** When the peer last acknowledged new data, or data began to wait for it. */
  #progressAt = 0;
  /** The persist timer (RFC 9293 §3.8.6.1), which is also the override timer of §3.8.6.2.1. */
  #persistAt = Infinity;
  #persistBackoff = 0;
  /** Since when the peer's window has been closed, or too small to use. */
  #shutAt = Infinity;
  #unansweredProbes = 0;
  #tracedReoWnd = 0;
  #tracedBbrState: BbrState | undefined = undefined;

  constructor(connection: Tcb, iss: number) {
    const { context, settings } = connection;
    this.#connection = connection;
    this.iss = iss;
    this.buffer = new SendBuffer(context.buffers, settings.maxSendBuffer);
    this.congestion = new Congestion(settings, this.rtt);
  }

  get recovery(): Recovery {
    this.#recovery ??= new Recovery(this.#connection, this.scoreboard, this.congestion, this.rtt);
    return this.#recovery;
  }

  get transmitter(): Transmitter {
    this.#transmitter ??= new Transmitter(this.#connection, this);
    return this.#transmitter;
  }

  /** Bytes written and not yet sent; -1 once the FIN is out. */
  get unsent(): number {
    return this.buffer.end - this.scoreboard.nxt;
  }

  get finAcked(): boolean {
    return this.scoreboard.una > this.buffer.end;
  }

  /** Whether data or a FIN awaits acknowledgment, sent or not. */
  get isPending(): boolean {
    return !this.buffer.isEmpty || (this.buffer.finished && !this.finAcked);
  }

  /** SND.NXT, or the edge of a window that ends before it: the peer would drop an ACK from beyond. */
  get acceptablePosition(): number {
    const { una, nxt } = this.scoreboard;
    return nxt - this.window.edge < 1 << this.window.scale && this.window.size > 0
      ? nxt
      : Math.min(nxt, Math.max(una, this.window.edge));
  }

  /** Whether a user who was refused should now try again. */
  get hasRoomAgain(): boolean {
    return this.buffer.hasRoomAgain(this.scoreboard.nxt, this.congestion.cwnd);
  }

  /** BBR has no response to marks, so it must not invite them (draft-ietf-ccwg-bbr §3.7). */
  get usesEcn(): boolean {
    return this.#connection.ecn && !this.congestion.bbr;
  }

  get deadline(): number {
    const sending = Math.min(this.#recovery?.deadline ?? Infinity, this.#transmitter?.deadline ?? Infinity);
    return Math.min(sending, this.#persistAt, this.#giveUpAt);
  }

  /** The handshake is done. */
  start(initialWindow: number, now: number): void {
    const { sack, context } = this.#connection;
    this.congestion.start(this.mss.current, initialWindow, { now, sack, random: () => context.random() });
    // One made before now did not know whether SACK would be agreed.
    this.#recovery = undefined;
    this.#progressAt = now;
  }

  /** Data or a FIN is now pending, after nothing was. */
  onPending(now: number): void {
    this.#progressAt = now;
  }

  /** CheckIfApplicationLimited (draft-ietf-ccwg-bbr §4.1.2.4): before a write, an ACK or a timer changes anything. */
  checkIfAppLimited(): void {
    const { sampler, smss } = this.congestion;
    if (!sampler || this.unsent >= smss || this.scoreboard.lostBytes > 0 || this.recovery.quota === 0) return;
    sampler.markAppLimited(this.recovery.inflight);
  }

  /** An acceptable ACK (RFC 9293 §3.10.7.4, step five). */
  onAck(segment: Segment, seq: number, ack: number, now: number, echoedAt: number): void {
    const { scoreboard, window } = this;
    const connection = this.#connection;
    const size = segment.window << window.scale;
    this.#unansweredProbes = 0;
    // A peer that answers with a closed window is alive, however long it takes (RFC 9293 §3.8.6.1).
    if (size === 0) this.recovery.timer.retries = Math.min(this.recovery.timer.retries, 1);
    if (scoreboard.flightSize === 0 && segment.sackBlocks === 0 && segment.length > 0) {
      if (ack === scoreboard.una) window.update(seq, ack, size, false);
      return;
    }

    const { recovery } = this;
    this.checkIfAppLimited();
    const feedback = ackReader.read(connection, recovery.detector, segment, ack, now, echoedAt);
    const reopened = window.size === 0 && size > 0;
    if (ack === scoreboard.una) window.update(seq, ack, size, feedback.acked > 0);
    if (feedback.acked > 0) this.#onProgress(now);
    const rtt = measureRtt(connection, recovery.timer, feedback);
    recovery.onAck(feedback, rtt);
    if (reopened) recovery.onWindowReopened(now);
    if (connection.context.trace) this.#traceAck(segment, feedback, rtt);
    // Each ACK of a reduction earns its own SndCnt. Otherwise a batch of ACKs is answered with one burst.
    if (recovery.episodes.kind !== undefined) this.transmit(connection.context.now());
  }

  /** Sends whatever the windows and the pacer allow. */
  transmit(now: number, more = false): void {
    const windowClosed = !this.#rest() && this.transmitter.run(now, more);
    if (!windowClosed || this.scoreboard.flightSize > 0) {
      this.#persistAt = Infinity;
      this.#persistBackoff = 0;
    } else if (this.#persistAt === Infinity) {
      this.#persistAt = now + this.rtt.rto;
    }
    const shut = this.window.size === 0 || this.#persistAt < Infinity;
    this.#shutAt = shut ? Math.min(this.#shutAt, now) : Infinity;
  }

  onTimer(now: number): void {
    const { recovery } = this;
    this.checkIfAppLimited();
    if (now >= this.#giveUpAt) {
      this.#connection.abort(this.#connection.softError ?? 'ETIMEDOUT');
    } else if (now >= this.#persistAt) {
      this.#persist(now);
    } else if (now >= recovery.deadline) {
      if (now >= recovery.detector.deadline) recovery.onReorderingTimer(now);
      else if (recovery.tlp && now >= recovery.tlp.deadline) this.transmitter.probeTail(recovery.tlp, now);
      else this.#onTimeout(now);
    }
  }

  /** ICMP says that our packets are too big. They are sent again at once, with no congestion response (RFC 1191 §6.4). */
  onTooBig(pathMss: number): void {
    if (!this.mss.onTooBig(pathMss)) return;
    this.#adoptMss('icmp');
    const { scoreboard } = this;
    for (let range = scoreboard.first; range; range = range.next) {
      const tooBig = Math.min(range.length, range.segmentSize) > this.mss.current;
      if (tooBig && range.state === 'in-flight') scoreboard.markLost(range, 'mtu');
    }
  }

  /**
   * The user timeout. And once the user has ended, nothing may hold the connection for ever: not a window that stays
   * shut, nor one that shuts and opens to restart the retransmissions, nor a link that stays full.
   */
  get #giveUpAt(): number {
    const { settings, context } = this.#connection;
    if (!this.isPending) return Infinity;
    const stuckAt = Math.max(this.#progressAt, this.endedAt);
    const retriesEnd = stuckAt + Math.max(LONGEST_RETRYING, settings.userTimeout);
    const lingerEnd = Math.min(Math.max(stuckAt, this.#shutAt), retriesEnd) + context.limits.lingerTimeout;
    return Math.min(lingerEnd, this.#progressAt + (settings.userTimeout || Infinity));
  }

  /**
   * With nothing to send or to remember, lets go of a fifth of an idle connection's memory, and says so. The pacer of
   * Reno and CUBIC has refilled within the round trip; that of a controller which sets a rate may not have.
   */
  #rest(): boolean {
    if (this.isPending || this.congestion.sampler || this.#recovery?.isUntried === false) return false;
    this.#recovery = this.#transmitter = undefined;
    return true;
  }

  #onProgress(now: number): void {
    const { scoreboard } = this;
    this.#progressAt = now;
    this.#connection.softError = undefined;
    this.buffer.acknowledge(scoreboard.una);
    if (this.mss.onAck(scoreboard.una)) this.#adoptMss('probe');
    if (scoreboard.flightSize === 0) this.idleSince = now;
  }

  #onTimeout(now: number): void {
    const { recovery, scoreboard } = this;
    const { settings, remoteAddress } = this.#connection;
    if (recovery.timer.retries >= MAX_RETRIES && settings.userTimeout === 0) {
      this.#connection.timeOut();
      return;
    }
    recovery.onTimeout(now);
    const { first } = scoreboard;
    if (first && settings.mtuProbing && recovery.timer.retries >= BLACK_HOLE_RETRIES && this.window.size > 0) {
      const size = Math.min(first.length, first.segmentSize, this.mss.current);
      if (this.mss.onBlackHole(size, remoteAddress.family)) this.#adoptMss('black-hole');
    }
  }

  #persist(now: number): void {
    const connection = this.#connection;
    if (this.#unansweredProbes++ >= MAX_RETRIES) {
      connection.timeOut();
    } else if (this.transmitter.fillSillyWindow(now)) {
      this.#persistAt = Infinity;
    } else {
      sendProbe(connection, 'zero-window', now);
      this.#persistAt = now + this.rtt.backedOff(++this.#persistBackoff);
    }
  }

  #adoptMss(cause: 'icmp' | 'black-hole' | 'probe'): void {
    const connection = this.#connection;
    this.congestion.setSmss(this.mss.current);
    connection.context.trace?.(connection, { type: 'mss', mss: this.mss.current, cause });
  }

  #traceAck(segment: Segment, feedback: Feedback, rtt: number): void {
    const connection = this.#connection;
    const { cwnd, ssthresh, srtt, bbr } = this.congestion;
    const { detector, episodes, inflight } = this.recovery;
    connection.context.trace?.(connection, {
      type: 'ack',
      ack: feedback.ack,
      sack: Array.from({ length: 2 * segment.sackBlocks }, (_, index) => sackEdge(connection, segment, index)),
      dsack: feedback.dsackEnd > 0,
      window: this.window.size,
      cwnd: Math.floor(cwnd),
      ssthresh: ssthresh === Infinity ? null : Math.floor(ssthresh),
      inflight,
      rtt: rtt < 0 ? null : rtt,
      srtt,
      ...(episodes.prr && { prr: episodes.prr.state }),
    });
    if (bbr && bbr.state !== this.#tracedBbrState) {
      this.#tracedBbrState = bbr.state;
      connection.context.trace?.(connection, { type: 'bbr', ...bbr.info() });
    }
    // The window follows SRTT and the least RTT; only a real step is worth an event.
    if (
      detector instanceof Rack &&
      detector.reorderingSeen &&
      Math.abs(detector.reoWnd / this.#tracedReoWnd - 1) > 0.2
    ) {
      this.#tracedReoWnd = detector.reoWnd;
      connection.context.trace?.(connection, { type: 'reordering', window: detector.reoWnd });
    }
  }
}
