import type { TcpSettings } from '../options.ts';

const MAX_FIELD = 0xffff;
/** RFC 9840 §4.1.2. It holds for every connection, since any may turn to background later. */
const MAX_SCALE = 11;

export function windowScaleFor(settings: TcpSettings): number {
  return Math.max(0, Math.min(MAX_SCALE, Math.ceil(Math.log2(settings.maxReceiveBuffer)) - 16));
}

/** The window of a SYN, which is never scaled. A window once offered stays, so a background flow offers little. */
export function synWindow(settings: TcpSettings, mss: number): number {
  return Math.min(MAX_FIELD, settings.maxReceiveBuffer, settings.background ? 2 * mss : receiveLimit(settings, 0, mss));
}

/** The option of that name. Less than two segments would make the sender wait for a delayed ACK. */
export function receiveLimit(settings: TcpSettings, rtt: number, mss: number): number {
  return settings.receiveLimit ? Math.max(Math.floor(settings.receiveLimit(rtt)) || 0, 2 * mss) : Infinity;
}

/** RCV.WND: what goes into the window field, so that the right edge does not move left (RFC 9840 §4.1). */
export class ReceiveWindow {
  /** Rcv.Wind.Shift (RFC 7323 §2.3). */
  scale = 0;
  /** The furthest right edge that was advertised. */
  edge = 1;
  /** The latest window advertised, in bytes. */
  size = 0;

  remaining(rcvNxt: number): number {
    return Math.max(0, this.edge - rcvNxt);
  }

  /**
   * max(min(fcwnd, RLWND), what remains of the last window), in bytes and a whole number of scale steps.
   * @param most What the buffer could hold at a pinch. Each ACK rounds the remainder up, so a peer that sends less
   * than a step at a time would push the edge on for ever; past this bound it is rounded down (RFC 7323 §2.4).
   */
  offer(rcvNxt: number, fcwnd: number, rlwnd: number, most: number): number {
    const step = 1 << this.scale;
    const wanted = Math.min(Math.floor(fcwnd / step), Math.ceil(rlwnd / step));
    const promised = Math.min(Math.ceil(this.remaining(rcvNxt) / step), Math.floor(most / step));
    return Math.max(0, Math.min(Math.max(wanted, promised), MAX_FIELD)) * step;
  }

  advertise(rcvNxt: number, size: number): void {
    this.size = size;
    this.edge = Math.max(this.edge, rcvNxt + size);
  }
}
