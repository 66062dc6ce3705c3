import type { Endpoints } from '../tcp/context.ts';
import type { TcpSettings } from '../tcp/options.ts';
import { synWindow, windowScaleFor } from '../tcp/receive/receive-window.ts';
import { ABSENT, ACK, CWR, ECE, type Segment, SYN } from '../wire/segment.ts';
import { PURPOSE, type Secrets } from './secrets.ts';

/*
 * SYN cookies (RFC 4987 §3.6): the SYN-ACK carries all that we must remember of the SYN, and the peer's ACK returns it.
 *
 *   ISN     | period: 1 bit | MSS index: 3 bits | MAC(4-tuple, period, MSS index) + the peer's ISN: 28 bits |
 *   TSval   | clock: 26 bits                    | ECN: 1 bit | SACK: 1 bit | window scale: 4 bits           |
 */

const PERIOD = 64_000;
/** A cookie is good in the period that made it and in the next. */
export const COOKIE_LIFETIME = 2 * PERIOD;

const MAC_BITS = 28;
const MAC_MASK = 2 ** MAC_BITS - 1;
/** A peer's MSS is rounded down to one of these. The first stands for `limits.minimumMss`. */
const MSS_TABLE = [0, 536, 1220, 1360, 1400, 1440, 1460, 8940];
const DEFAULT_MSS = { 4: 536, 6: 1220 };

const OPTION_MASK = 0x3f;
const ECN_BIT = 0x20;
const SACK_BIT = 0x10;
const NO_SCALE = 0x0f;
const LARGEST_SCALE = 14;
/** No first flight is longer than the unscaled window of the SYN-ACK. */
const FIRST_FLIGHT = 65_535;

export class SynCookies {
  readonly #secrets: Secrets;
  readonly #minimumMss: number;

  constructor(secrets: Secrets, minimumMss: number) {
    this.#secrets = secrets;
    this.#minimumMss = minimumMss;
  }

  /** Fills `reply` with the SYN-ACK. Without timestamps there is nowhere to keep options, so it agrees to none. */
  answer(
    endpoints: Endpoints,
    syn: Segment,
    local: { settings: TcpSettings; linkMss: number; timestampOffset: number },
    now: number,
    reply: Segment,
  ): void {
    const { settings, linkMss } = local;
    const peerMss = syn.mss === ABSENT ? DEFAULT_MSS[endpoints.localAddress.family] : syn.mss;
    const index = MSS_TABLE.findLastIndex((mss) => mss <= peerMss);
    const period = Math.floor(now / PERIOD);
    const mac = (this.#mac(endpoints, period, index) + syn.seq) & MAC_MASK;
    reply.reset(((period << 31) | (index << MAC_BITS) | mac) >>> 0, (syn.seq + 1) >>> 0, SYN | ACK);
    reply.mss = linkMss;
    reply.window = synWindow(settings, linkMss);
    if (!settings.timestamps || !syn.hasTimestamps) return;

    const scales = settings.windowScaling && syn.windowScale !== ABSENT;
    const ecn = settings.ecn !== false && syn.has(ECE) && syn.has(CWR);
    if (scales) reply.windowScale = windowScaleFor(settings);
    if (ecn) reply.flags |= ECE;
    reply.sackPermitted = settings.sack && syn.sackPermitted;
    const scale = scales ? Math.min(syn.windowScale, LARGEST_SCALE) : NO_SCALE;
    const options = (ecn ? ECN_BIT : 0) | (reply.sackPermitted ? SACK_BIT : 0) | scale;
    // The latest time with these low bits: a TSval from the future would make the peer's PAWS drop what follows.
    const clock = Math.floor(now) + local.timestampOffset;
    reply.hasTimestamps = true;
    reply.tsval = (clock - ((clock - options) & OPTION_MASK)) >>> 0;
    reply.tsecr = syn.tsval;
  }

  /**
   * Checks an ACK and, if it is `valid`, rebuilds in `syn` the SYN that it completes. It is `early` if the cookie is
   * good but a segment before this one is missing: to accept it would lose those bytes unnoticed.
   */
  check(endpoints: Endpoints, ack: Segment, now: number, syn: Segment): 'valid' | 'early' | 'invalid' {
    const cookie = (ack.ack - 1) >>> 0;
    const index = (cookie >>> MAC_BITS) & 7;
    const current = Math.floor(now / PERIOD);
    const period = current - ((current ^ (cookie >>> 31)) & 1);
    const missing = (this.#mac(endpoints, period, index) + ack.seq - 1 - cookie) & MAC_MASK;
    if (missing !== 0) return missing <= FIRST_FLIGHT ? 'early' : 'invalid';

    syn.reset((ack.seq - 1) >>> 0, 0, SYN);
    syn.sourcePort = ack.sourcePort;
    syn.destinationPort = ack.destinationPort;
    syn.window = ack.window;
    syn.mss = MSS_TABLE[index] || this.#minimumMss;
    if (!ack.hasTimestamps) return 'valid';
    syn.hasTimestamps = true;
    syn.tsval = ack.tsval;
    syn.tsecr = 0;
    syn.sackPermitted = (ack.tsecr & SACK_BIT) !== 0;
    if (ack.tsecr & ECN_BIT) syn.flags |= ECE | CWR;
    if ((ack.tsecr & NO_SCALE) !== NO_SCALE) syn.windowScale = ack.tsecr & NO_SCALE;
    return 'valid';
  }

  #mac(endpoints: Endpoints, period: number, index: number): number {
    return this.#secrets.digest(PURPOSE.cookie, endpoints, (period << 3) | index).readInt32BE(0);
  }
}
