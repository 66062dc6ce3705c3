/** RFC 6298 §2.1. */
export const INITIAL_RTO = 1000;
export const MAX_RTO = 120_000;
/** Takes the place of the one-second floor of §2.4, as in Linux: it covers a peer's delayed ACK. */
const MIN_VARIANCE_TERM = 200;
/** A route may grow longer, so the least RTT is forgotten in time (RFC 8985 §6.2 step 1). */
const MIN_RTT_LIFETIME = 300_000;
/** Keeps rates finite where the clock did not move. */
const LEAST_SAMPLE = 0.001;
const MAX_STALLS_SKIPPED = 2;

/** Round-trip time and the retransmission timeout (RFC 6298). */
export class RttEstimator {
  /** 0 until the first sample. */
  srtt = 0;
  minRtt = 0;
  /** Without backoff. */
  rto = INITIAL_RTO;
  samples = 0;
  #rttvar = 0;
  #minRttExpiry = 0;
  #stallsInARow = 0;
  #lastStall = 0;

  /** §2.2 and §2.3. */
  update(sample: number): void {
    const rtt = Math.max(sample, LEAST_SAMPLE);
    if (this.samples++ === 0) {
      this.srtt = rtt;
      this.#rttvar = rtt / 2;
    } else {
      this.#rttvar += (Math.abs(this.srtt - rtt) - this.#rttvar) / 4;
      this.srtt += (rtt - this.srtt) / 8;
    }
    this.rto = Math.min(this.srtt + Math.max(MIN_VARIANCE_TERM, 4 * this.#rttvar), MAX_RTO);
  }

  updateMin(sample: number, now: number): void {
    if (this.minRtt > 0 && sample > this.minRtt && now < this.#minRttExpiry) return;
    this.minRtt = Math.max(sample, LEAST_SAMPLE);
    this.#minRttExpiry = now + MIN_RTT_LIFETIME;
  }

  /**
   * Whether to use a sample that a pause of the process may have lengthened. If every sample spans one, they are all
   * we have, and the timeout must follow them.
   * @param stall When the pause within the sample ended; undefined if there was none.
   */
  trusts(sample: number, stall: number | undefined): boolean {
    if (stall === undefined || this.samples === 0 || sample <= this.srtt) {
      this.#stallsInARow = 0;
      return true;
    }
    if (stall !== this.#lastStall) this.#stallsInARow++;
    this.#lastStall = stall;
    return this.#stallsInARow > MAX_STALLS_SKIPPED;
  }

  /** §5.5. */
  backedOff(times: number): number {
    return Math.min(this.rto * 2 ** times, MAX_RTO);
  }
}
