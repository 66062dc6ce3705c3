import type { IpAddress } from '../wire/address.ts';
import { ACK, FIN, RST, type Segment, SYN } from '../wire/segment.ts';
import { distance } from '../wire/sequence.ts';
import type { Connection } from './connection.ts';
import type { Endpoints } from './context.ts';

/** 2 MSL, with the MSL of 30 s that Linux uses. */
export const TIME_WAIT_DURATION = 60_000;
/** After this long our timestamp clock has surely moved on, so PAWS tells the old connection from a new one. */
const REUSE_DELAY = 1000;
/** Between ACKs for SYNs and for segments that occupy no sequence space, so that two confused ends cannot trade ACKs for ever. */
const ACK_INTERVAL = 500;

/** What a TIME-WAIT record needs from the stack around it. */
export interface TimeWaitOwner {
  onTimeWaitTimer(record: TimeWait): void;
}

/** All that is kept of a connection in TIME-WAIT (RFC 9293 §3.6.1). Numbers are as on the wire. */
export class TimeWait implements Endpoints {
  readonly localAddress: IpAddress;
  readonly localPort: number;
  readonly remoteAddress: IpAddress;
  readonly remotePort: number;
  timerSlot = -1;
  timerDeadline = Infinity;

  readonly #owner: TimeWaitOwner;
  // These four are held as signed integers, which V8 stores in the object itself.
  readonly #sndNxt: number;
  readonly #rcvNxt: number;
  readonly #timestampOffset: number;
  #tsRecent: number;
  readonly #window: number;
  readonly #timestamps: boolean;
  #since: number;
  #quietUntil = 0;
  /** How far the peer has shown that it wants a new connection, though its SYN looks old. */
  #reopening: 'no' | 'challenged' | 'confirmed' = 'no';

  constructor(owner: TimeWaitOwner, connection: Connection, now: number) {
    const state = connection.timeWaitState();
    this.localAddress = connection.localAddress;
    this.localPort = connection.localPort;
    this.remoteAddress = connection.remoteAddress;
    this.remotePort = connection.remotePort;
    this.#owner = owner;
    this.#sndNxt = state.sndNxt | 0;
    this.#rcvNxt = state.rcvNxt | 0;
    this.#timestampOffset = state.timestampOffset | 0;
    this.#tsRecent = state.tsRecent | 0;
    this.#window = state.window;
    this.#timestamps = state.timestamps;
    this.#since = now;
  }

  get expires(): number {
    return this.#since + TIME_WAIT_DURATION;
  }

  /** An ISN for the next connection on this 4-tuple, above all that this one used (RFC 1122 §4.2.2.13). */
  get nextIss(): number {
    return (this.#sndNxt + 65_537) >>> 0;
  }

  onTimer(): void {
    this.#owner.onTimeWaitTimer(this);
  }

  /** Whether an active open of ours may take over the 4-tuple. */
  mayReuse(now: number): boolean {
    return this.#timestamps && now - this.#since >= REUSE_DELAY;
  }

  /**
   * Whether the peer's SYN may open a new connection on the 4-tuple (RFC 6191 §2).
   * @param timestamps Whether the new connection would use them.
   */
  admits(syn: Segment, timestamps: boolean): boolean {
    if (this.#reopening === 'confirmed') return true;
    const laterSequence = distance(syn.seq, this.#rcvNxt) >= 0;
    if (!timestamps) return laterSequence;
    if (!this.#timestamps) return true;
    const age = distance(syn.tsval, this.#tsRecent);
    return age > 0 || (age === 0 && laterSequence);
  }

  /** Takes a segment that opens nothing. Returns whether to send an ACK, which it has then put in `reply`. */
  receive(segment: Segment, now: number, reply: Segment): boolean {
    if (segment.has(RST)) {
      // No reset ends TIME-WAIT (RFC 1337 §3, fix F1). One that answers our challenge lets the next SYN in.
      if (this.#reopening === 'challenged' && distance(segment.seq, this.#rcvNxt) === 0) this.#reopening = 'confirmed';
      return false;
    }
    if (!segment.has(SYN | ACK)) return false;
    const isOld = this.#timestamps && segment.hasTimestamps && distance(segment.tsval, this.#tsRecent) < 0;
    const endsAtRcvNxt = distance(segment.seq + segment.length, this.#rcvNxt) === 0;
    if (segment.has(SYN) || segment.length === 0) {
      // A SYN draws a challenge ACK wherever it lies (RFC 9293 §3.10.7.4, step four).
      if ((endsAtRcvNxt && !isOld && !segment.has(SYN)) || now < this.#quietUntil) return false;
      if (!segment.has(ACK)) this.#reopening = 'challenged';
      this.#quietUntil = Math.ceil(now) + ACK_INTERVAL;
    } else if (segment.has(FIN) && endsAtRcvNxt && !isOld) {
      // RFC 9293 §3.10.7.4: the FIN again, so our ACK was lost. The wait starts over.
      this.#since = now;
      if (segment.hasTimestamps) this.#tsRecent = segment.tsval | 0;
    }
    reply.reset(this.#sndNxt >>> 0, this.#rcvNxt >>> 0, ACK);
    reply.window = this.#window;
    reply.hasTimestamps = this.#timestamps;
    reply.tsval = (Math.floor(now) + this.#timestampOffset) >>> 0;
    reply.tsecr = this.#tsRecent >>> 0;
    return true;
  }
}
