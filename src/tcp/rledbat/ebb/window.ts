import type { Round } from './round.ts';

/** In segments: what an ordinary sender starts with (RFC 6928). */
export const INITIAL_WINDOW = 10;
/** In multiples of what arrives: the largest window that may grow, which lets BBR probe, and that a cut starts from. */
const SPARE = { growth: 1.4, cut: 1.1 };

/** RLWND in bytes, with how much of it is used, what it is owed after a cut, and for how long it must not grow. */
export class Window {
  size: number;
  mss: number;
  /** The size that may be won back at once, until it has been reached. */
  owed = 0;
  /** Whether the senders filled it in the last round. Only then may it grow beyond what it is owed. */
  isFilled = false;
  /** What was in flight when the packets of the last round were sent. */
  sent = 0;
  #lastSize: number;
  #flight = Infinity;
  #flightBefore = Infinity;
  #heldUntil = -Infinity;

  constructor(mss: number) {
    this.size = this.#lastSize = INITIAL_WINDOW * mss;
    this.mss = mss;
  }

  /** A sender that its own cwnd holds back would not feel a cut from the whole window. */
  get used(): number {
    return Math.min(this.size, this.#sendable);
  }

  onRound({ flight, connections, mss }: Round): void {
    this.mss = mss;
    this.#flightBefore = this.#flight;
    this.#flight = flight;
    // Senders use whole segments, so each connection may leave nearly one.
    this.isFilled = this.size < SPARE.growth * flight + (connections + 1) * mss;
    this.sent = Math.min(this.#lastSize, this.#sendable);
    this.#lastSize = this.size;
    if (this.size >= this.owed) this.owed = 0;
  }

  isHeld(now: number): boolean {
    return now < this.#heldUntil;
  }

  hold(until: number): void {
    this.#heldUntil = Math.max(this.#heldUntil, until);
  }

  cutTo(size: number): void {
    this.size = Math.max(Math.min(this.size, size), this.mss);
  }

  /** At the pace of slow start. */
  winBack(): void {
    this.size = Math.min(2 * this.size, this.owed);
  }

  /** Over two rounds, since one can be nearly empty while data waits behind a hole. */
  get #sendable(): number {
    return SPARE.cut * Math.max(this.#flight, this.#flightBefore);
  }
}
