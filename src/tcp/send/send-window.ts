/** The peer's receive window (RFC 9293 §3.3.1). */
export class SendWindow {
  /** SND.WND. */
  size = 0;
  /** MAX.SND.WND (RFC 5961 §5.2). */
  max = 0;
  /** SND.UNA + SND.WND, as of the segment that set the window. */
  edge = 1;
  /** Snd.Wind.Shift (RFC 7323 §2.3). */
  scale = 0;
  /** SND.WL1. */
  #seq = -1;

  /**
   * Takes the window of a segment whose ACK is not behind SND.UNA, unless a later segment has set it.
   * An ACK that advances is later whatever its sequence number, which may be that of a retransmission.
   */
  update(seq: number, ack: number, size: number, advances: boolean): void {
    if (!advances && seq < this.#seq) return;
    this.#seq = seq;
    this.size = size;
    this.max = Math.max(this.max, size);
    this.edge = ack + size;
  }
}
