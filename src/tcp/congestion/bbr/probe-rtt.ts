import type { Sample } from '../rate-sampler.ts';
import type { Model } from './model.ts';
import type { ProbeBw } from './probe-bw.ts';

// §2.16.
const MIN_RTT_FILTER_LEN = 10_000;
const PROBE_RTT_DURATION = 200;
export const PROBE_RTT_CWND_GAIN = 0.5;

/** Keeps min_rtt, and drains the queue to measure it anew when it has grown old (§5.3.4.3). */
export class ProbeRtt {
  idleRestart = false;
  readonly #bbr: Model;
  readonly #probeBw: ProbeBw;
  #minRttStamp: number;
  #minRttExpired = false;
  #probeRttCwnd = Infinity;
  /** Infinity until inflight has come down. */
  #doneStamp = Infinity;
  #roundDone = false;

  constructor(bbr: Model, probeBw: ProbeBw, now: number) {
    this.#bbr = bbr;
    this.#probeBw = probeBw;
    this.#minRttStamp = now;
  }

  /** ProbeRTTCwnd (§5.6.4.5). */
  get cwnd(): number {
    const bbr = this.#bbr;
    return Math.max(Math.min(bbr.bdpMultiple(PROBE_RTT_CWND_GAIN), this.#probeRttCwnd), bbr.minPipeCwnd);
  }

  updateMinRtt({ now, rtt }: Sample): void {
    const bbr = this.#bbr;
    this.#minRttExpired = now > this.#minRttStamp + MIN_RTT_FILTER_LEN;
    if (this.#minRttExpired) this.#probeRttCwnd = bbr.bdpMultiple(PROBE_RTT_CWND_GAIN);
    if (rtt >= 0 && (rtt < bbr.minRtt || this.#minRttExpired)) {
      bbr.minRtt = rtt;
      this.#minRttStamp = now;
    }
  }

  /** CheckProbeRTT. */
  check(rs: Sample): void {
    const bbr = this.#bbr;
    if (bbr.state !== 'ProbeRTT' && this.#minRttExpired && !this.idleRestart) {
      bbr.saveCwnd();
      bbr.state = 'ProbeRTT';
      this.#doneStamp = Infinity;
      this.#probeBw.isBwProbeStopping = true;
      bbr.startRound();
    }
    if (bbr.state === 'ProbeRTT') this.#handle(rs);
    // Only an RTT sample renews a min_rtt that expired while idle.
    if (rs.rtt >= 0) this.idleRestart = false;
  }

  /** CheckProbeRTTDone, and ExitProbeRTT (§5.3.4.4). */
  checkDone(now: number): void {
    const bbr = this.#bbr;
    if (now <= this.#doneStamp) return;
    this.#minRttStamp = now;
    bbr.restoreCwnd();
    bbr.resetShortTermModel();
    if (bbr.fullBwReached) {
      this.#probeBw.startDown(now);
      this.#probeBw.startCruise();
    } else {
      bbr.state = 'Startup';
    }
  }

  #handle({ now, inflight }: Sample): void {
    const bbr = this.#bbr;
    // The low rates of this state say nothing of the path.
    bbr.sampler.markAppLimited(inflight);
    if (this.#doneStamp < Infinity) {
      this.#roundDone ||= bbr.roundStart;
      if (this.#roundDone) this.checkDone(now);
    } else if (inflight <= this.cwnd) {
      this.#doneStamp = now + PROBE_RTT_DURATION;
      this.#roundDone = false;
      bbr.startRound();
    }
  }
}
