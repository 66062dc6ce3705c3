/** The least silence that counts as idle: the initial congestion timeout of RFC 6817 §2.4.2. */
const MIN_IDLE = 1000;

/** The silence after which a window says little about the path, where data is due once in each `round`. */
export function idleAfter(round: number): number {
  return Math.max(MIN_IDLE, 4 * round);
}
