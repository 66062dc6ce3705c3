import type { TcpInfo } from './tcp-info.ts';

/** What has happened on a socket since it was last looked at. */
export interface Measurement {
  readonly bytes: number;
  readonly rtt: number | undefined;
  /** False if `rtt` may only repeat an earlier sample. */
  readonly isFresh: boolean;
  readonly lost: boolean;
}

/** A few dozen samples a round are plenty (RFC 9840 §4.2.1). */
const EDGES_PER_ROUND = 32;
/** An estimate that this many arrivals have not moved is getting no samples, as when timestamps are stripped. */
const FROZEN_AFTER = 32;
/** An estimate that so many arrivals have not moved is taken to be getting samples that equal it. */
const CONFIRMED_AFTER = 8;
/** The kernel's usual tick, in milliseconds. Data that has only just come may seem that old. */
const TICK = 4;

/** The estimate rises by an eighth of a sample's excess, which would hide from the controller how noisy a link is. */
function sampleBehind(before: number, after: number): number {
  return before > 0 && after > before ? before + 8 * (after - before) : after;
}

/** Turns snapshots of a kernel socket into the measurements that the stack takes from segments. */
export class Meter {
  /** Whether samples come from the window's edge, which is known only while no ACK is being delayed. */
  timesEdge = false;
  #last: TcpInfo;
  #lastArrival: number;
  #unmoved = 0;
  /** The latest of the samples from which the kernel makes its estimate. */
  #sample: number;
  /** The right edge of the window, in bytes from the start. */
  #edge: number;
  /** Where the edge stood until when, oldest first. */
  readonly #oldEdges: { edge: number; time: number }[] = [];

  constructor(now: number, info: TcpInfo) {
    this.#last = info;
    this.#lastArrival = now;
    this.#sample = info.rcvRtt;
    this.#edge = info.bytesReceived + (info.rcvWnd ?? info.rcvSsthresh);
  }

  /** Undefined if no data has come. */
  measure(now: number, info: TcpInfo, unread: number): Measurement | undefined {
    const last = this.#last;
    const bytes = info.bytesReceived - last.bytesReceived;
    if (bytes === 0) return undefined;
    // A busy process looks late.
    const arrival = now - Math.max(0, info.lastDataRecv - TICK);
    const wasSilent = arrival - this.#lastArrival >= leastRtt(info);
    const behindHole = (info.segmentsOutOfOrder - last.segmentsOutOfOrder) * info.mss;
    // No arrival is reported while data waits behind a hole. A repair takes a round trip, and reordering less.
    const lost = wasSilent && 2 * behindHole >= bytes;
    // The sender was waiting for a repair or for a request, and not for the window.
    if (lost || (wasSilent && info.bytesSent > last.bytesSent)) this.#oldEdges.length = 0;
    if (info.rcvRtt !== last.rcvRtt) this.#sample = sampleBehind(last.rcvRtt, info.rcvRtt);
    this.#unmoved = info.rcvRtt === last.rcvRtt ? this.#unmoved + 1 : 0;
    // Without timestamps the kernel's estimate never rises, and in newer kernels it does not while data is unread.
    this.timesEdge = !info.timestamps || unread > bytes || this.#unmoved >= FROZEN_AFTER;
    const fromEdge = this.#timeEdge(arrival, info);
    this.#last = info;
    this.#lastArrival = arrival;
    const isFresh = this.timesEdge || this.#unmoved % CONFIRMED_AFTER === 0;
    return { bytes, rtt: this.timesEdge ? fromEdge : this.#sample || undefined, isFresh, lost };
  }

  /**
   * From moving the edge to the first data beyond where it stood. That is the RTT while the window is what holds the
   * sender back, and more than the RTT otherwise.
   */
  #timeEdge(now: number, info: TcpInfo): number | undefined {
    const edges = this.#oldEdges;
    let moved: number | undefined;
    while ((edges[0]?.edge ?? Infinity) < info.bytesReceived) moved = edges.shift()?.time;
    const edge = info.bytesReceived + (info.rcvWnd ?? this.#guessWindow(info));
    if (edge > this.#edge) {
      const isDue = now - (edges.at(-1)?.time ?? -Infinity) >= info.minRtt / EDGES_PER_ROUND;
      // Many ACKs may have left since we last looked, and only the last one's move is known to be this recent.
      const from = Math.max(this.#edge, edge - 2 * info.mss, info.bytesReceived);
      if (isDue) edges.push({ edge: from, time: now });
      this.#edge = edge;
    }
    // An error in timing must not lower the base delay.
    return moved === undefined ? undefined : Math.max(now - moved, leastRtt(info));
  }

  /** Each ACK rounds up what is left of the last window. A guess that is too low would hide a queue, so this errs high. */
  #guessWindow({ bytesReceived, rcvSsthresh, windowUnit, mss }: TcpInfo): number {
    const segments = Math.ceil((bytesReceived - this.#last.bytesReceived) / mss);
    return Math.max(rcvSsthresh, this.#edge - bytesReceived + segments * windowUnit);
  }
}

function leastRtt({ minRtt, rcvRtt }: TcpInfo): number {
  return Math.min(minRtt, rcvRtt || Infinity);
}
