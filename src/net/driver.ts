import { randomFillSync } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import type { Environment } from '../stack/environment.ts';
import type { Host } from '../stack/host.ts';
import type { InboundPacket } from '../stack/inbound-packet.ts';
import type { LinkDropReason, OpenLink } from '../stack/link.ts';

/** While traffic flows the timer fires at least this often, so that a pause of the process shows as lateness. */
const HEARTBEAT = 10;
/** How long the heartbeat outlasts the last packet. An idle stack wakes only for its own deadlines. */
const HEARTBEAT_LINGER = 500;
/** A timer later than this means that the process was not running. */
const STALL = 10;
const LONGEST_TIMEOUT = 2 ** 31 - 1;

type DrivenHost = Pick<
  Host,
  'receive' | 'endBatch' | 'writable' | 'drop' | 'addressesChanged' | 'runTimers' | 'noteStall'
>;
type DrivenLink = Pick<OpenLink, 'drain' | 'setRef'>;

/** Runs a host on Node's event loop: its clock, its one timer, and whether it keeps the process alive. */
export class Driver implements Environment {
  /** Some connection has data or a FIN that its peer has not acknowledged. */
  busy = false;
  /** Changes only when the program's ticks and promises have had their turn. */
  turn = 0;
  readonly #origin = performance.now();
  #host: DrivenHost | undefined;
  #link: DrivenLink | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Stands in for the timer when the alarm is due already. */
  #immediate: NodeJS.Immediate | undefined;
  /** When the timer fires. It may be before the alarm: moving an alarm later then costs nothing. */
  #timerDue = Infinity;
  #alarm = Infinity;
  #lastAwake = 0;
  #lastTraffic = -Infinity;
  #inBatch = false;
  #inTimer = false;
  #deferred = false;
  #holds = 0;

  /** Milliseconds since 1970 at which `now()` was 0. */
  get startedAt(): number {
    return performance.timeOrigin + this.#origin;
  }

  start(host: DrivenHost, link: DrivenLink): void {
    this.#host = host;
    this.#link = link;
  }

  stop(): void {
    this.#disarm();
    this.#host = this.#link = undefined;
  }

  /** Keeps the process alive until `release`. */
  hold(): void {
    if (this.#holds++ > 0) return;
    this.#link?.setRef(true);
    this.#timer?.ref();
  }

  release(): void {
    if (--this.#holds > 0) return;
    this.#link?.setRef(false);
    this.#timer?.unref();
  }

  now(): number {
    return performance.now() - this.#origin;
  }

  fillRandom(bytes: Uint8Array): void {
    randomFillSync(bytes);
  }

  setAlarm(deadline: number): void {
    this.#alarm = deadline;
    if (deadline < this.#timerDue) this.#arm(deadline);
  }

  defer(): void {
    if (this.#deferred) return;
    this.#deferred = true;
    process.nextTick(this.#runDeferred);
  }

  setBusy(busy: boolean): void {
    if (busy === this.busy) return;
    this.busy = busy;
    if (busy) {
      this.hold();
      this.#noteTraffic(this.now());
    } else {
      this.release();
    }
  }

  receive(packet: InboundPacket): void {
    if (!this.#inBatch) {
      this.#inBatch = true;
      if (!this.#inTimer) this.turn++;
      this.#noteTraffic(this.#wake());
    }
    this.#host?.receive(packet);
  }

  endBatch(): void {
    this.#inBatch = false;
    this.#host?.endBatch();
  }

  writable(): void {
    this.#host?.writable();
  }

  drop(reason: LinkDropReason): void {
    this.#host?.drop(reason);
  }

  addressesChanged(): void {
    this.#host?.addressesChanged();
  }

  /** Tells the host of a pause before it sees the packets and timers that waited through it. Returns the time. */
  #wake(): number {
    const now = this.now();
    const late = now - Math.max(this.#timerDue, this.#lastAwake);
    // The pause may have begun up to a heartbeat before the timer was due.
    if (late > STALL) this.#host?.noteStall(Math.min(now - this.#lastAwake, late + HEARTBEAT));
    this.#lastAwake = now;
    return now;
  }

  #noteTraffic(now: number): void {
    this.#lastTraffic = now;
    if (now + HEARTBEAT < this.#timerDue) this.#arm(now + HEARTBEAT);
  }

  #arm(deadline: number): void {
    if (this.#host === undefined) return;
    this.#disarm();
    this.#timerDue = deadline;
    const delay = Math.ceil(deadline - this.now());
    if (delay <= 0) {
      this.#immediate = setImmediate(this.#onTimer);
    } else {
      this.#timer = setTimeout(this.#onTimer, Math.min(delay, LONGEST_TIMEOUT));
      if (this.#holds === 0) this.#timer.unref();
    }
  }

  #disarm(): void {
    clearTimeout(this.#timer);
    clearImmediate(this.#immediate);
    this.#timer = this.#immediate = undefined;
    this.#timerDue = Infinity;
  }

  readonly #onTimer = (): void => {
    this.turn++;
    this.#inTimer = true;
    try {
      if (this.#wake() < this.#alarm) return;
      // An ACK that has already arrived must be seen before its segment is declared lost.
      this.#link?.drain();
      // The program's handlers ran meanwhile, and may have paused the process again.
      this.#wake();
      this.#alarm = Infinity;
      this.#host?.runTimers();
    } finally {
      this.#inTimer = false;
      const now = this.#wake();
      const next = Math.min(this.#alarm, now - this.#lastTraffic < HEARTBEAT_LINGER ? now + HEARTBEAT : Infinity);
      this.#disarm();
      if (next < Infinity) this.#arm(next);
    }
  };

  readonly #runDeferred = (): void => {
    this.#deferred = false;
    this.#host?.endBatch();
  };
}
