import type { Negotiated } from '../tcp/events.ts';
import { createGovernor, NO_TIMESTAMPS, QUICK_ACK_SEGMENTS } from '../tcp/rledbat/governor.ts';
import { Peers } from '../tcp/rledbat/peers.ts';
import type { BackgroundInfo, BackgroundOptions, GovernedPath, Governor } from '../tcp/rledbat/types.ts';
import { type KernelTcp, MAX_WINDOW } from './kernel-tcp.ts';
import { type Measurement, Meter } from './meter.ts';
import type { ReceiveLimit } from './receive-limit.ts';
import type { TcpInfo } from './tcp-info.ts';
import type { Tracer } from './tracer.ts';

/** Unread data beyond this comes off the window. Node reads 64 KiB at a time, and a reader must not starve between. */
const BACKLOG = 256 * 1024;
/** What is assumed of a path before the handshake. */
const UNKNOWN_PATH: GovernedPath = { mss: 1460, rtt: 0 };

const peers = new Peers();

/** A kernel socket as of its last arrival. Sizes are bytes, times milliseconds. */
export interface KernelInfo extends Negotiated {
  readonly bytesReceived: number;
  readonly rtt: number;
  readonly minRtt: number;
  /** Null unless the socket is being steered. */
  readonly background: BackgroundInfo | null;
}

export interface SteeringOptions {
  /** False only watches. */
  readonly background: BackgroundOptions | false;
  readonly limit: ReceiveLimit | undefined;
  readonly address: string;
  readonly tracer: Tracer | undefined;
}

/** The window that a new connection to this address may start with. */
export function firstWindow(options: BackgroundOptions, address: string): number {
  return Math.ceil(Math.max(createGovernor(options, UNKNOWN_PATH, peers.for(address)).window, UNKNOWN_PATH.mss));
}

/** Feeds the background controller from a connected kernel socket, and makes its RLWND that socket's clamp. */
export class Steering implements GovernedPath {
  readonly #tcp: KernelTcp;
  readonly #meter: Meter;
  readonly #governor: Governor | undefined;
  readonly #limit: ReceiveLimit | undefined;
  readonly #tracer: Tracer | undefined;
  #info: TcpInfo;

  constructor(tcp: KernelTcp, { background, limit, address, tracer }: SteeringOptions, now: number) {
    this.#tcp = tcp;
    this.#limit = limit;
    this.#tracer = tracer;
    this.#info = tcp.info();
    this.#meter = new Meter(now, this.#info);
    const room = limit?.update(this.#info, 0) ?? Infinity;
    if (limit) this.#clamp(room);
    if (!background) return;
    this.#governor = createGovernor(background, this, peers.for(address));
    if (!limit) tcp.reserve(4 * BACKLOG);
    this.#clamp(Math.min(room, this.#governor.window));
    this.#trace(this.#governor);
  }

  get mss(): number {
    return this.#info.mss;
  }

  get rtt(): number {
    return this.#info.minRtt;
  }

  /** Call when data may have arrived. */
  update(now: number): void {
    const governor = this.#governor;
    const isSmall = governor && (governor.window < QUICK_ACK_SEGMENTS * this.mss || this.#meter.timesEdge);
    if (isSmall || this.#limit) this.#tcp.acknowledge();
    this.#info = this.#tcp.info();
    const unread = this.#tcp.unread();
    const measurement = this.#meter.measure(now, this.#info, unread);
    if (!measurement) return;
    this.#tracer?.onData(measurement.bytes, this.#info);
    if (governor) this.#feed(governor, now, measurement);
    // A slow reader thus holds the sender back by the window, which keeps both memory and the edge's timing sound.
    const window = governor ? governor.window - Math.max(0, unread - BACKLOG) : Infinity;
    if (governor || this.#limit) this.#clamp(Math.min(window, this.#limit?.update(this.#info, unread) ?? Infinity));
  }

  /** Lifts the clamp, for a socket that can be steered no longer. */
  release(): void {
    this.#clamp(MAX_WINDOW);
  }

  info(): KernelInfo {
    const { mss, sack, timestamps, windowScaling, ecn, bytesReceived, rtt, minRtt } = this.#info;
    const background = this.#governor ? this.#background(this.#governor) : null;
    return { mss, sack, timestamps, windowScaling, ecn, bytesReceived, rtt, minRtt, background };
  }

  #feed(governor: Governor, now: number, { bytes, rtt, isFresh, lost }: Measurement): void {
    const before = governor.phase;
    // A repeated sample must not count as the second that it takes to lower the base.
    const mayLowerBase = isFresh && 2 * bytes >= this.mss;
    if (rtt !== undefined) governor.onDelay(now, { rtt, oneWay: Infinity, clearRtt: rtt, mayLowerBase });
    const endedRound = governor.onData(now, bytes);
    if (lost) governor.onCongestion(now);
    if (endedRound || lost || governor.phase !== before) this.#trace(governor);
  }

  #trace(governor: Governor): void {
    this.#tracer?.write({ type: 'rledbat', phase: governor.phase, ...this.#background(governor) });
  }

  #background(governor: Governor): BackgroundInfo {
    return { ...governor.info(), ...(this.#info.timestamps ? {} : { fallback: NO_TIMESTAMPS }) };
  }

  /** The kernel has no window of less than a segment, and rounds up to the scale's unit. */
  #clamp(wanted: number): void {
    const { mss, windowUnit } = this.#info;
    const window = Math.min(Math.ceil(Math.max(wanted, mss) / windowUnit) * windowUnit, MAX_WINDOW);
    this.#tcp.clamp(window, this.#info);
  }
}
