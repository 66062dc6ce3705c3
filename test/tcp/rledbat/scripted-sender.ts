import { Peers } from '../../../src/tcp/rledbat/peers.ts';
import { Rledbat } from '../../../src/tcp/rledbat/rledbat.ts';
import type { BackgroundOptions } from '../../../src/tcp/rledbat/types.ts';
import { IpAddress } from '../../../src/wire/address.ts';
import { ACK, Segment } from '../../../src/wire/segment.ts';

export const MSS = 1000;

export interface Script {
  options?: BackgroundOptions;
  timestamps?: boolean;
  peers?: Peers;
  /** Our TSval at time 0. */
  timestampOffset?: number;
  start?: number;
  /** The rate of the sender's clock. */
  hertz?: number;
}

export interface Round {
  /** The delay each way. */
  forward?: number;
  back?: number;
  /** How long the sender sits on our ACK. */
  wait?: number;
  /** How long the reply then waits for our process. */
  stall?: number;
  reduced?: boolean;
  /** By default the sender fills RLWND. */
  bytes?: number;
  /** Tampers with the reply. */
  change?(reply: Segment): void;
}

/** Plays the sender and the path to one `Rledbat`, a round trip at a time. */
export class ScriptedSender {
  readonly receiver: Rledbat;
  readonly context: { lastStall: number; stallLength: number; peers: Peers; trace: undefined };
  now: number;
  rcvNxt = 1;
  warnings = 0;
  readonly #timestamps: boolean;
  readonly #timestampOffset: number;
  readonly #hertz: number;

  constructor({ options = {}, timestamps = true, peers, timestampOffset = 0, start = 0, hertz = 1000 }: Script = {}) {
    this.context = {
      lastStall: -Infinity,
      stallLength: 0,
      peers: peers ?? new Peers(),
      trace: undefined,
    };
    this.#timestamps = timestamps;
    this.#timestampOffset = timestampOffset;
    this.#hertz = hertz;
    this.now = start;
    const path = { context: this.context, remoteAddress: new IpAddress(), mss: MSS, timestamps, rtt: 0 };
    this.receiver = new Rledbat(options, { ...path, trace() {}, onTimestampsLost: () => this.warnings++ });
  }

  /** Returns the TSval. */
  acknowledge(reduced = false): number {
    const ack = this.segment(0, this.now + this.#timestampOffset, 0);
    this.receiver.onSent(this.now, ack, this.rcvNxt + this.receiver.rlwnd, reduced);
    return ack.tsval;
  }

  segment(bytes: number, stampedAt: number, tsecr: number): Segment {
    const segment = new Segment().reset(0, 0, ACK);
    return Object.assign(segment, {
      payloadLength: bytes,
      segmentSize: bytes > MSS ? MSS : 0,
      hasTimestamps: this.#timestamps,
      tsval: Math.floor(stampedAt) >>> 0,
      tsecr,
    });
  }

  deliver(segment: Segment): void {
    const seq = this.rcvNxt;
    this.rcvNxt += segment.payloadLength;
    this.receiver.onReceived(this.now, segment, seq, segment.payloadLength, this.rcvNxt);
  }

  rounds(count: number, { forward = 20.1, back = 20, wait = 0, stall = 0, reduced, bytes, change }: Round = {}): this {
    for (let i = 0; i < count; i++) {
      const echo = this.acknowledge(reduced);
      const reply = this.segment(bytes ?? this.receiver.rlwnd, ((this.now + back + wait) * this.#hertz) / 1000, echo);
      change?.(reply);
      this.now += back + wait + forward + stall;
      if (stall > 0) Object.assign(this.context, { lastStall: this.now, stallLength: stall });
      this.deliver(reply);
    }
    return this;
  }

  /** A segment goes missing. The next one, and then the missing one, arrive with these stamps. */
  fillGap(laterStamp: number, missingStamp: number, after = 0): void {
    const gap = this.rcvNxt;
    this.receiver.onReceived(this.now, this.segment(MSS, laterStamp, 0), gap + MSS, MSS, gap);
    this.now += after;
    this.rcvNxt += 2 * MSS;
    this.receiver.onReceived(this.now, this.segment(MSS, missingStamp, 0), gap, MSS, this.rcvNxt);
  }
}
