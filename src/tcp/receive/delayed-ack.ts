/** Linux's least delay, well within the 500 ms of RFC 9293 §3.8.6.3. */
const ACK_DELAY = 40;
/** Segments acknowledged singly while the sender's cwnd is likely to be small. */
const QUICK_ACKS = 16;
/** After this much silence the sender has probably timed out or restarted. */
const SILENCE = 200;

/** When to acknowledge data that arrives in order (RFC 9293 §3.8.6.3, RFC 5681 §4.2). */
export class DelayedAck {
  /** An ACK must go out when the current batch of packets ends. */
  due = false;
  deadline = Infinity;
  #unacknowledged = 0;
  #quickAcks = QUICK_ACKS;
  /** The program answers what it receives, so its data can carry the ACK. */
  #interactive = false;
  #lastDataAt = Number.NEGATIVE_INFINITY;

  /** @param short The data ended in less than a full segment, so Nagle's algorithm may hold the next until our ACK. */
  onData(now: number, segments: number, short: boolean): void {
    if (now - this.#lastDataAt > SILENCE) this.#quickAcks = QUICK_ACKS;
    this.#lastDataAt = now;
    this.#unacknowledged += segments;
    if (this.#unacknowledged >= 2 || (!this.#interactive && (short || this.#quickAcks > 0))) this.due = true;
    else if (this.deadline === Infinity) this.deadline = now + ACK_DELAY;
    if (this.#quickAcks > 0) this.#quickAcks--;
  }

  /** Data arrived whose ACK is better left to the next segment, or to the timer. */
  onDataHeld(now: number): void {
    this.#lastDataAt = now;
    this.#unacknowledged++;
    if (this.deadline === Infinity) this.deadline = now + ACK_DELAY;
  }

  onLoss(): void {
    this.#quickAcks = QUICK_ACKS;
  }

  onSent(now: number, withData: boolean): void {
    this.due = false;
    this.deadline = Infinity;
    this.#unacknowledged = 0;
    if (withData && now - this.#lastDataAt < ACK_DELAY) this.#interactive = true;
  }

  onTimer(): void {
    this.due = true;
    this.deadline = Infinity;
    this.#interactive = false;
  }
}
