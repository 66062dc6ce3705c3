/** Rounds are no shorter than this, so that the least delay of one outlasts a hiccup of either host. */
export const MIN_ROUND = 10;

/** What arrived in one round trip. Sizes are bytes, and times milliseconds. */
export interface Round {
  readonly now: number;
  readonly mss: number;
  /** The RTT, and at least MIN_ROUND. */
  readonly length: number;
  /** The least delay, which leaves out what bursts and busy hosts add. */
  readonly delay: number;
  /** By how much the mean delay was above the least. Undefined if we may have caused that ourselves. */
  readonly spread: number | undefined;
  /** By how much the least RTT was above the least delay: the queue on the way back. */
  readonly wayBack: number;
  readonly connections: number;
  readonly bytes: number;
  readonly rate: number;
  /** How much of the window the senders used. */
  readonly flight: number;
}
