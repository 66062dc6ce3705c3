import type { IpFamily } from '../../wire/address.ts';

/** The MSS of the packets that every path carries: 576 bytes for IPv4, 1280 for IPv6 (RFC 9293 §3.7.1). */
export const DEFAULT_MSS: Record<IpFamily, number> = { 4: 536, 6: 1220 };

/** What to try first on an IPv4 black hole (RFC 4821 §7.2). */
const BASE_MSS = 1024;
/** The search ends when its bounds are this close (§7.3). */
const CLOSE_ENOUGH = 8;
/** How long to rest before searching again (§7.3). */
const SEARCH_INTERVAL = 600_000;

/**
 * How much data fits in a segment: from the MSS option and ICMP, and by probing where ICMP is lost (RFC 4821).
 * All sizes are net of the options that every segment carries.
 */
export class PathMss {
  /** SMSS. */
  current = 0;
  /** What both ends agreed to. */
  full = 0;
  /** The most that ICMP has not ruled out. */
  #ceiling = 0;
  /** search_high; `current` is search_low. */
  #high = 0;
  #optionLength = 0;
  #resumeAt = Infinity;
  #probeStart = 0;
  #probeEnd = 0;

  agree(agreed: number, path: number, optionLength: number): void {
    this.#optionLength = optionLength;
    this.full = agreed - optionLength;
    this.#ceiling = Math.min(agreed, path) - optionLength;
    this.#high = this.#ceiling;
    this.current = this.#ceiling;
  }

  /** RFC 1191, RFC 8201. Returns whether SMSS fell. */
  onTooBig(pathMss: number): boolean {
    this.#ceiling = Math.min(this.#ceiling, pathMss - this.#optionLength);
    this.#high = Math.min(this.#high, this.#ceiling);
    return this.#lowerTo(this.#ceiling);
  }

  /** Segments of this size keep timing out (§7.7). Returns whether SMSS fell. */
  onBlackHole(size: number, family: IpFamily): boolean {
    const base = BASE_MSS - this.#optionLength;
    const next = family === 4 && size > base ? base : DEFAULT_MSS[family] - this.#optionLength;
    return size > next && this.#lowerTo(next);
  }

  /** The size of the probe to send next, or 0. The first tries the ceiling, since an outage looks like a black hole. */
  probeSize(now: number): number {
    if (this.current === this.#ceiling || this.#probeEnd > 0) return 0;
    if (now >= this.#resumeAt) {
      this.#high = this.#ceiling;
      this.#resumeAt = Infinity;
    }
    if (this.#high === this.#ceiling) return this.#high;
    if (this.#high - this.current >= CLOSE_ENOUGH) return Math.ceil((this.current + this.#high) / 2);
    this.#resumeAt = Math.min(this.#resumeAt, now + SEARCH_INTERVAL);
    return 0;
  }

  onProbeSent(start: number, end: number): void {
    this.#probeStart = start;
    this.#probeEnd = end;
  }

  /** @param alone Nothing else was lost; otherwise the probe says nothing of the path (§7.6.4). */
  onRetransmit(start: number, end: number, alone: boolean): void {
    if (start >= this.#probeEnd || end <= this.#probeStart) return;
    if (alone) this.#high = Math.min(this.#high, this.#probeEnd - this.#probeStart - 1);
    this.#probeEnd = 0;
  }

  /** Returns whether a probe got through and SMSS rose (§7.6.1). */
  onAck(sndUna: number): boolean {
    if (this.#probeEnd === 0 || sndUna < this.#probeEnd) return false;
    this.current = Math.min(this.#probeEnd - this.#probeStart, this.#ceiling);
    this.#probeEnd = 0;
    return true;
  }

  #lowerTo(mss: number): boolean {
    if (mss >= this.current) return false;
    this.current = mss;
    this.#probeEnd = 0;
    return true;
  }
}
