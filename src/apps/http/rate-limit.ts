import type { Socket } from 'node:net';

// Times are milliseconds.

/** A reader that was held up may make up for this much. After a longer silence it starts afresh, with no burst. */
const CATCH_UP = 200;
/** A shorter pause is not worth a timer. */
const LEAST_PAUSE = 2;
/** Room in the window for a round trip that is longer than the least, and for what arrives during a pause. */
const RTT_HEADROOM = 1.25;
const SLACK = 20;
/** A connection has a share of the window for this long after it was last busy. */
const BUSY_FOR = 1000;

/**
 * One rate for all the connections of a command. Each read books its time on a shared clock, and the reader pauses
 * until then. The receive window has room for little more than one round trip at that rate, so the sender is held to
 * it from the start, and nothing piles up in a buffer.
 */
export class RateLimit {
  /** Bytes a millisecond. */
  readonly #rate: number;
  readonly #busyUntil = new Map<Socket, number>();
  /** When all that has been read is paid for. */
  #due = -Infinity;
  #lastRead = -Infinity;
  #lastSweep = -Infinity;

  constructor(bitsPerSecond: number) {
    this.#rate = bitsPerSecond / 8000;
  }

  /** For the TCP option of the same name. Time that went unused widens it, since a queue may be lengthening the RTT. */
  readonly receiveLimit = (rtt: number): number => {
    const now = performance.now();
    this.#sweep(now);
    const time = RTT_HEADROOM * rtt + SLACK + this.#unused(now);
    return (this.#rate * time) / Math.max(1, this.#busyUntil.size);
  };

  /** Returns a function that takes the size of each read, and says for how long to pause. */
  join(socket: Socket): (bytes: number) => number {
    this.#busyUntil.set(socket, performance.now() + BUSY_FOR);
    socket.once('close', () => this.#busyUntil.delete(socket));
    return (bytes) => {
      const now = performance.now();
      this.#due = Math.max(this.#due, now - this.#unused(now)) + bytes / this.#rate;
      this.#lastRead = now;
      if (!socket.destroyed) this.#busyUntil.set(socket, Math.max(now, this.#due) + BUSY_FOR);
      return this.#due - now < LEAST_PAUSE ? 0 : this.#due - now;
    };
  }

  #unused(now: number): number {
    const isIdle = now - Math.max(this.#lastRead, this.#due) > CATCH_UP;
    return isIdle ? 0 : Math.min(Math.max(0, now - this.#due), CATCH_UP);
  }

  #sweep(now: number): void {
    if (now - this.#lastSweep < BUSY_FOR / 4) return;
    this.#lastSweep = now;
    for (const [socket, until] of this.#busyUntil) if (until < now) this.#busyUntil.delete(socket);
  }
}
