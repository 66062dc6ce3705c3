import type { AckSample, CongestionController, CongestionWindow } from '../../../src/tcp/congestion/controller.ts';

const CYCLE = [1.25, 0.75, 1, 1, 1, 1, 1, 1];
const STARTUP_GAIN = 2.885;
const BANDWIDTH_ROUNDS = 10;
const MIN_RTT_LIFE = 10_000;
const PROBE_RTT_TIME = 200;

/**
 * A rival that behaves like BBR version 1: it sends at the best rate of the last ten rounds, probes once in eight, and
 * ignores loss. It has only cwnd to steer with, so at each ACK it opens cwnd by what its rate has earned.
 */
export class BbrModel implements CongestionController {
  readonly name = 'bbr-model';
  #mode: 'startup' | 'drain' | 'probe-bw' | 'probe-rtt' = 'startup';
  #since = 0;
  #phase = 0;
  readonly #rates = [0];
  readonly #history: { time: number; delivered: number }[] = [];
  #minRtt = Infinity;
  #minRttAt = 0;
  #rtt = 0;

  onAck(window: CongestionWindow, ack: AckSample): void {
    const { now } = ack;
    const last = this.#history.at(-1) ?? { time: now, delivered: 0 };
    this.#measure(ack, last.delivered + ack.delivered);
    const rate = Math.max(...this.#rates);
    if (rate === 0) return;
    const pipe = rate * this.#minRtt;
    const slack = 6 * window.smss;
    this.#advance(now, window.cwnd - slack, pipe);

    const gain = {
      startup: STARTUP_GAIN,
      drain: 1 / STARTUP_GAIN,
      'probe-bw': CYCLE[this.#phase] ?? 1,
      'probe-rtt': 0,
    };
    const paced = window.cwnd - ack.delivered + 0.99 * gain[this.#mode] * rate * Math.min(now - last.time, this.#rtt);
    const most = (this.#mode === 'startup' ? STARTUP_GAIN : 2) * pipe + slack;
    const wanted = this.#mode === 'startup' ? window.cwnd + ack.delivered : paced;
    window.cwnd = Math.max(4 * window.smss, Math.min(wanted, Math.max(most, 10 * window.smss)));
  }

  onCongestion(window: Readonly<CongestionWindow>): number {
    return window.cwnd;
  }

  #measure({ now, rtt, newRound }: AckSample, delivered: number): void {
    const expired = now - this.#minRttAt > MIN_RTT_LIFE && this.#mode === 'probe-bw';
    if (expired) this.#enter('probe-rtt', now);
    if (rtt > 0) this.#rtt = rtt;
    if (rtt > 0 && (rtt < this.#minRtt || expired)) {
      this.#minRtt = rtt;
      this.#minRttAt = now;
    }
    this.#history.push({ time: now, delivered });
    while ((this.#history[1]?.time ?? now) < now - this.#rtt) this.#history.shift();
    if (this.#mode === 'probe-rtt') return;
    if (newRound) this.#rates.unshift(0);
    this.#rates.splice(BANDWIDTH_ROUNDS);
    const [first] = this.#history;
    if (first === undefined || now - first.time < this.#minRtt) return;
    this.#rates[0] = Math.max(this.#rates[0] ?? 0, (delivered - first.delivered) / (now - first.time));
  }

  #advance(now: number, flight: number, pipe: number): void {
    const age = now - this.#since;
    const gain = CYCLE[this.#phase] ?? 1;
    if (this.#mode === 'startup') {
      if (Math.max(...this.#rates) < 1.25 * (this.#rates[4] ?? 0)) this.#enter('drain', now);
    } else if (this.#mode !== 'probe-bw') {
      const done = this.#mode === 'drain' ? flight <= pipe : age > PROBE_RTT_TIME + this.#rtt;
      if (!done) return;
      this.#phase = 2 + (Math.floor(now) % 6);
      this.#enter('probe-bw', now);
    } else if (
      gain > 1 ? age > this.#minRtt && flight >= gain * pipe : age > this.#minRtt || (gain < 1 && flight <= pipe)
    ) {
      this.#phase = (this.#phase + 1) % CYCLE.length;
      this.#since = now;
    }
  }

  #enter(mode: 'drain' | 'probe-bw' | 'probe-rtt', now: number): void {
    this.#mode = mode;
    this.#since = now;
  }
}
