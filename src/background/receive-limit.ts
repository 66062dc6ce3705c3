import type { KernelTcp } from './kernel-tcp.ts';
import type { TcpInfo } from './tcp-info.ts';

/** The usual `rmem_max`, at which a buffer of fixed size stops. */
const LARGEST_FIXED = 208 * 1024;
/** Milliseconds. Over a shorter path, that much is enough for more than a gigabit a second. */
const SHORT_RTT = 1;
/** In a smaller buffer, the kernel's own overhead leaves no room for a window. */
const LEAST_SEGMENTS = 4;

/**
 * Holds a kernel socket to the option `receiveLimit`. The clamp does most of that, but it always lets one more segment
 * in, which on a short path or at a low rate is too much. There a small buffer closes the window.
 */
export class ReceiveLimit {
  readonly #tcp: KernelTcp;
  readonly #limit: (rtt: number) => number;
  #buffer = 0;

  constructor(tcp: KernelTcp, limit: (rtt: number) => number) {
    this.#tcp = tcp;
    this.#limit = limit;
  }

  /** Returns the largest window to offer. */
  update({ minRtt, mss, rcvWnd = 0 }: TcpInfo, unread: number): number {
    const limit = Math.ceil(Math.max(this.#limit(minRtt), LEAST_SEGMENTS * mss));
    // Data that was invited must still fit, or it would be dropped.
    const shrinks = limit < this.#buffer / 1.5 && (rcvWnd === 0 || unread + rcvWnd <= 1.5 * limit);
    if (shrinks || limit > 1.25 * this.#buffer) {
      this.#buffer = limit;
      if (limit <= LARGEST_FIXED || minRtt < SHORT_RTT) this.#tcp.fixBuffer(limit);
      else if (this.#tcp.unfixBuffer()) this.#tcp.reserve(limit);
    }
    return limit - unread;
  }
}
