import { ABSENT, ACK, CWR, ECE, FIN, RST, type Segment, SYN } from '../wire/segment.ts';
import { unwrap, wrap } from '../wire/sequence.ts';
import type { ConnectionSetup } from './context.ts';
import { newSegment, refuseAck, sendAck, transmit } from './output.ts';
import type { ConnectionParts } from './parts.ts';
import { synWindow, windowScaleFor } from './receive/receive-window.ts';
import { DEFAULT_MSS } from './send/path-mss.ts';
import { INITIAL_RTO } from './send/rtt.ts';
import { TIMESTAMPS_LENGTH } from './timestamps.ts';

/** Retransmissions before giving up, as in Linux: after 127 s for a SYN and 63 s for a SYN-ACK. */
const SYN_RETRIES = 6;
const SYN_ACK_RETRIES = 5;
/** RFC 7323 §2.3. */
const MAX_PEER_SCALE = 14;
/** RFC 6298 §5.7. */
const RTO_AFTER_SYN_LOSS = 3000;

/** Opens a connection: the exchange of SYNs and the options that they settle (RFC 9293 §3.5). */
export class Handshake {
  passive = false;
  deadline = Infinity;
  /** Lowered by ICMP that comes before the peer's SYN. */
  pathMss: number;
  readonly #connection: ConnectionParts;
  readonly #linkMss: number;
  #firstSentAt = Infinity;
  #lastSentAt = Infinity;
  #sent = 0;
  #timeouts = 0;

  constructor(connection: ConnectionParts, setup: ConnectionSetup) {
    this.#connection = connection;
    this.#linkMss = setup.linkMss;
    this.pathMss = setup.pathMss;
  }

  /** @param replied A SYN cookie has answered the SYN already. */
  accept(syn: Segment, now: number, replied: boolean): void {
    this.passive = true;
    this.#negotiate(syn, now);
    this.#connection.enter('SYN-RECEIVED');
    if (!replied) {
      this.send(this.#connection.context.now());
      return;
    }
    // A cookie is never retransmitted, so any echo within the initial RTO is a fair sample.
    this.#lastSentAt = now - INITIAL_RTO;
    this.deadline = now + INITIAL_RTO;
  }

  /** Sends our SYN, or our SYN-ACK once the peer's SYN is in. */
  send(now: number): void {
    const connection = this.#connection;
    const { settings, receiver, timestamps } = connection;
    const replying = connection.state === 'SYN-RECEIVED';
    const segment = newSegment(connection, 0, replying ? SYN | ACK : SYN);
    segment.window = this.#offerWindow();
    segment.mss = this.#linkMss;
    segment.sackPermitted = replying ? connection.sack : settings.sack;
    if (replying ? connection.windowScaling : settings.windowScaling) segment.windowScale = windowScaleFor(settings);
    if (replying ? timestamps.enabled : settings.timestamps) timestamps.stamp(segment, now);
    if (replying) segment.ack = wrap(receiver.nxt, receiver.irs);
    // RFC 3168 §6.1.1. A repeated SYN does not ask, in case that is why the first was dropped (§6.1.1.1).
    if (replying && connection.ecn) segment.flags |= ECE;
    if (!replying && settings.ecn === true && this.#timeouts === 0) segment.flags |= ECE | CWR;

    this.#lastSentAt = now;
    if (this.#sent++ === 0) {
      this.#firstSentAt = now;
      this.deadline = now + Math.min(INITIAL_RTO, settings.userTimeout || Infinity);
    }
    transmit(connection, segment);
  }

  onTimer(now: number): void {
    const connection = this.#connection;
    const { userTimeout } = connection.settings;
    const giveUpAt = userTimeout > 0 ? this.#firstSentAt + userTimeout : Infinity;
    if (this.#timeouts === (this.passive ? SYN_ACK_RETRIES : SYN_RETRIES) || now >= giveUpAt) {
      connection.timeOut();
      return;
    }
    this.#timeouts++;
    this.send(now);
    this.deadline = Math.min(now + connection.sender.rtt.backedOff(this.#timeouts), giveUpAt);
  }

  /** A segment arrives in SYN-SENT (§3.10.7.3). Data or FIN on a SYN-ACK is left for the peer to send again. */
  receive(segment: Segment, now: number): void {
    const connection = this.#connection;
    const hasAck = segment.has(ACK);
    if (hasAck && unwrap(segment.ack, connection.sender.iss, 0) !== 1) {
      connection.context.drop('badAck');
      if (!segment.has(RST)) refuseAck(connection, segment);
    } else if (segment.has(RST)) {
      if (hasAck) connection.terminate('ECONNREFUSED');
      else connection.context.drop('badReset');
    } else if (!segment.has(SYN)) {
      connection.context.drop('outOfWindow');
    } else if (hasAck) {
      this.#negotiate(segment, now);
      this.complete(segment, now);
      // The peer is timing this ACK, so it does not wait for the program's connect handler.
      if (connection.sender.isPending) connection.receiver.acks.due = true;
      else sendAck(connection, connection.context.now());
    } else if (segment.has(FIN)) {
      connection.context.drop('badSyn');
    } else {
      this.#negotiate(segment, now);
      connection.enter('SYN-RECEIVED');
      this.send(connection.context.now());
    }
  }

  /** Takes in the peer's SYN. */
  #negotiate(syn: Segment, now: number): void {
    const connection = this.#connection;
    const { settings, sender, receiver, timestamps, context } = connection;
    receiver.irs = syn.seq;
    connection.sack = settings.sack && syn.sackPermitted;
    timestamps.enabled = settings.timestamps && syn.hasTimestamps;
    timestamps.remember(syn, now);
    connection.windowScaling = settings.windowScaling && syn.windowScale !== ABSENT;
    if (connection.windowScaling) {
      sender.window.scale = Math.min(syn.windowScale, MAX_PEER_SCALE);
      receiver.window.scale = windowScaleFor(settings);
    }
    const ecnFlags = syn.flags & (ECE | CWR);
    if (syn.has(ACK)) connection.ecn = settings.ecn === true && ecnFlags === ECE;
    else connection.ecn = ecnFlags === (ECE | CWR) && (this.passive ? settings.ecn !== false : settings.ecn === true);

    const { minimumMss } = context.limits;
    const peerMss = syn.mss > 0 ? Math.max(syn.mss, minimumMss) : DEFAULT_MSS[connection.remoteAddress.family];
    const optionLength = timestamps.enabled ? TIMESTAMPS_LENGTH : 0;
    sender.mss.agree(Math.min(peerMss, this.#linkMss), Math.max(this.pathMss, minimumMss), optionLength);
    sender.window.update(0, 1, syn.window, true);
    this.#offerWindow();
  }

  /** Our SYN is acknowledged. */
  complete(segment: Segment, now: number): void {
    const connection = this.#connection;
    const { rtt } = connection.sender;
    const echoedAt = connection.timestamps.echoedAt(segment, now);
    if (this.#sent === 1) {
      rtt.update(now - this.#firstSentAt);
      rtt.updateMin(now - this.#firstSentAt, now);
    } else if (echoedAt >= Math.floor(this.#lastSentAt)) {
      // An echo of an earlier SYN would count the wait for the retransmission.
      rtt.update(now - echoedAt);
    } else if (this.#timeouts > 0) {
      rtt.rto = RTO_AFTER_SYN_LOSS;
    }
    // RFC 6928 §2: one lost SYN may be chance; after more, start with one segment.
    connection.establish(this.#timeouts > 1 ? 1 : connection.settings.initialWindow, now);
  }

  #offerWindow(): number {
    const { receiver, settings } = this.#connection;
    const window = synWindow(settings, this.#linkMss);
    receiver.window.advertise(receiver.nxt, window);
    return window;
  }
}
