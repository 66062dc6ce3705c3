import type { IpAddress } from '../../wire/address.ts';
import { CE, type Segment } from '../../wire/segment.ts';
import { createGovernor, NO_TIMESTAMPS, QUICK_ACK_SEGMENTS } from './governor.ts';
import { DelayMeter } from './measure/delay-meter.ts';
import { RetransmissionDetector } from './measure/retransmission-detector.ts';
import type { Peers } from './peers.ts';
import { Trickle } from './trickle.ts';
import type { BackgroundInfo, BackgroundOptions, Governor, Phase, RledbatEvent } from './types.ts';

/** Anything larger than this and the agreed MSS is taken for several segments, merged on the way. */
const ETHERNET_MSS = 1460;

export interface RledbatPath {
  readonly context: {
    readonly lastStall: number;
    readonly stallLength: number;
    readonly peers: Peers;
    readonly trace?: unknown;
  };
  readonly remoteAddress: IpAddress;
  readonly mss: number;
  readonly timestamps: boolean;
  /** The best RTT known, or 0. */
  readonly rtt: number;
  trace(event: RledbatEvent): void;
  onTimestampsLost(): void;
}

/** The rLEDBAT receiver (RFC 9840 §4): measures delay and loss, and has a governor turn them into RLWND. */
export class Rledbat {
  mss: number;
  readonly rtt: number;
  readonly #path: RledbatPath;
  readonly #meter: DelayMeter;
  readonly #governor: Governor;
  readonly #retransmissions = new RetransmissionDetector();
  readonly #trickle = new Trickle();
  #lastStall: number;
  #tracedPhase: Phase | undefined;

  constructor(options: BackgroundOptions, path: RledbatPath) {
    const { context } = path;
    this.#path = path;
    this.mss = path.mss;
    this.rtt = path.rtt;
    this.#lastStall = context.lastStall;
    this.#meter = new DelayMeter(path.timestamps);
    this.#governor = createGovernor(options, this, context.peers.for(path.remoteAddress.toString()));
  }

  get rlwnd(): number {
    return Math.max(Math.floor(this.#governor.window), this.mss);
  }

  /** As much of RLWND as may be offered now. */
  get window(): number {
    return this.#trickle.closed ? 0 : this.rlwnd;
  }

  /** When `window` will have grown. */
  get deadline(): number {
    return this.#trickle.deadline;
  }

  get wantsAck(): boolean {
    return this.#governor.window < QUICK_ACK_SEGMENTS * this.mss;
  }

  onSent(now: number, segment: Segment, rightEdge: number, reduced: boolean): void {
    this.#meter.onSent(now, segment, rightEdge, reduced, this.#governor.round);
    this.#trickle.onSent(now, rightEdge, this.#governor.window / this.mss, this.#governor.round);
  }

  onTimer(now: number): void {
    const { closed } = this.#trickle;
    this.#trickle.update(now, this.#governor.window / this.mss);
    if (closed && !this.#trickle.closed) this.#meter.onWindowOpened(now);
  }

  /** Takes every acceptable segment, once the connection has processed it. */
  onReceived(arrival: number, segment: Segment, seq: number, newBytes: number, rcvNxt: number): void {
    if (newBytes === 0) {
      this.#meter.skip(segment, seq);
      return;
    }
    const governor = this.#governor;
    const { lastStall, stallLength } = this.#path.context;
    // A peer may send larger segments than it takes, and a window of less than one would stop it.
    const size = segment.segmentSize || segment.payloadLength;
    if (size > this.mss && size <= ETHERNET_MSS) this.mss = size;
    if (lastStall !== this.#lastStall) governor.onStall(stallLength);
    this.#lastStall = lastStall;

    const { hasTimestamps } = this.#meter;
    if (this.#meter.sample(arrival, segment, seq, this.mss, governor.round)) {
      this.#meter.excuse(arrival - lastStall, stallLength);
      governor.onDelay(arrival, this.#meter);
    }
    if (hasTimestamps && !this.#meter.hasTimestamps) this.#path.onTimestampsLost();
    const endsRound = governor.onData(arrival, newBytes);
    const repair = this.#retransmissions.isRetransmission(arrival, segment, seq, rcvNxt, governor.round);
    if (repair || segment.ecn === CE) governor.onCongestion(arrival);
    this.onTimer(arrival);
    if (!this.#path.context.trace || !(endsRound || governor.phase !== this.#tracedPhase)) return;
    this.#tracedPhase = governor.phase;
    this.#path.trace({ type: 'rledbat', phase: governor.phase, ...this.info() });
  }

  info(): BackgroundInfo {
    return { ...this.#governor.info(), ...(this.#meter.hasTimestamps ? {} : { fallback: NO_TIMESTAMPS }) };
  }
}
