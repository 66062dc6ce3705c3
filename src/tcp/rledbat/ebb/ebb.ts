import { BaseDelay } from '../base-delay.ts';
import type { Phase } from '../types.ts';

export const P = {
  minRound: 10,
  early: 0.9,
  idle: 1000,
  lossRounds: 2,
  initial: 10,
  floor: 1,
  tMin: 5,
  tFrac: 0.2,
  tMax: 9,
  noiseK: 1,
  noiseGain: 0.05,
  noiseCap: 0.5,
  up: 0.5,
  down: 1,
  deepest: 0.5,
  futile: 0,
  add: 0.1,
  empty: 0.25,
  quiet: 4,
  accel: 1.5,
  fastest: 1.5,
  used: 1.5,
  owns: 0.7,
  bestLife: 30000,
  band: 0.6,
  wait: 3,
  backoff: 4,
  maxWait: 200,
  trialGrowth: 1.5,
  drainEvery: 10000,
  drainDepth: 0.5,
  lossy: 2000,
  lossyAdd: 0.2,
  lossCut: 0.5,
  lossT: 3,
  refill: 0,
  peakLife: 1000,
};

/** What arrived in one round trip. Sizes are bytes, and times milliseconds. */
export interface Round {
  readonly now: number;
  readonly mss: number;
  readonly rtt: number;
  /** The least delay, which leaves out what bursts and busy hosts add. */
  readonly delay: number;
  /** By how much the mean delay was above the least. */
  readonly spread: number;
  readonly bytes: number;
  readonly rate: number;
  /** How much of the window the senders used. */
  readonly flight: number;
}

/** The default controller. */
export class Ebb {
  window: number;
  phase: Phase = 'slow-start';
  base = Infinity;
  queue = 0;
  target: number;
  readonly #fixedTarget: number | undefined;
  readonly #base = new BaseDelay(180_000);
  #previous: number;
  #noise = 0;
  #best = 0;
  #peak = 0;
  #last = 0;
  #emptyRounds = 0;
  #fullRounds = 0;
  #lastEmpty = 0;
  #drain = { rounds: 0, window: 0 };
  #flat = { rounds: 0, low: 0, high: 0 };
  #wait = P.wait;
  #trial: { window: number; base: number } | undefined;
  #sinceLoss = Infinity;
  #lossy = false;
  #limit = Infinity;

  constructor(mss: number, target: number | undefined) {
    this.window = this.#previous = P.initial * mss;
    this.#fixedTarget = target;
    this.target = target ?? P.tMin;
  }

  onBaseSample(now: number, delay: number): void {
    this.#base.add(now, delay);
  }

  onIdle(mss: number): void {
    this.window = Math.min(this.window, P.initial * mss);
    if (this.phase !== 'yielding') this.phase = 'slow-start';
  }

  onCongestion(_now: number, mss: number): void {
    this.#lossy = this.#sinceLoss < P.lossy * mss;
    this.#sinceLoss = 0;
    if (this.#lossy) this.#limit = Math.max(P.lossT, Math.min(this.queue, this.target) / 2);
    if (this.#trial) this.#fail();
    this.window = Math.max(this.window * P.lossCut, P.floor * mss);
    this.#drain.window *= P.lossCut;
    if (this.phase === 'slow-start') this.phase = 'avoidance';
  }

  onRound(round: Round): void {
    const { now, delay, rate, mss, rtt } = round;
    const base = this.#base.at(now);
    this.base = base < Infinity ? base : delay;
    const queue = Math.max(0, delay - this.base);
    this.queue = queue;
    const elapsed = now - this.#last;
    this.#best = Math.max(rate, this.#best * 2 ** (-elapsed / P.bestLife));
    this.#peak = Math.max(rate, this.#peak * 2 ** (-elapsed / P.peakLife));
    this.#limit *= 2 ** (Math.min(elapsed, 1e6) / 60_000);
    this.#last = now;
    this.#sinceLoss += round.bytes;
    if (this.#sinceLoss > P.lossy * mss) this.#lossy = false;
    const owns = rate >= P.owns * this.#best;
    if (this.phase !== 'slow-start' && queue <= 2 * this.target)
      this.#noise += P.noiseGain * (round.spread - this.#noise);
    const calm = Math.max(
      Math.min(Math.max(P.tMin, Math.min(P.tFrac * this.base, P.tMax)), this.#limit),
      Math.min((2 * mss) / this.#best, this.base / 2),
    );
    const target = this.#fixedTarget ?? calm + Math.min(P.noiseK * this.#noise, P.noiseCap * this.base);
    this.target = target;
    const empty = queue < P.empty * target;
    this.#emptyRounds = empty ? this.#emptyRounds + 1 : 0;
    this.#fullRounds = queue > target ? this.#fullRounds + 1 : 0;
    if (empty || queue > 2 * target) this.#lastEmpty = now;
    const previous = this.#previous;
    this.#previous = this.window;

    const flat = this.#flat;
    flat.low = Math.min(flat.low, delay);
    flat.high = Math.max(flat.high, delay);
    flat.rounds++;
    if (queue <= target || flat.high - flat.low > P.band * target) {
      flat.rounds = 0;
      flat.low = flat.high = delay;
    }

    const trial = this.#trial;
    if (trial) {
      trial.base = Math.min(trial.base, delay);
      if (queue <= target) {
        this.#trial = undefined;
      } else if (delay > trial.base + target) {
        this.#fail();
      } else if (owns) {
        this.#base.restart(now, trial.base);
        this.#trial = undefined;
        this.phase = 'avoidance';
      } else if (this.window < P.used * round.flight + 2 * mss) {
        this.window = Math.min(this.window * P.trialGrowth, this.#best * rtt + mss);
      }
      return;
    }
    if (this.#drain.rounds > 0) {
      if (--this.#drain.rounds === 1) this.window = this.#drain.window;
      this.#emptyRounds = 0;
      return;
    }
    if (now - this.#lastEmpty > P.drainEvery) {
      this.#drain = { rounds: 3, window: this.window };
      this.window = Math.max(this.window * P.drainDepth, P.floor * mss);
      this.#lastEmpty = now;
      this.phase = 'slowdown';
      return;
    }
    const used = this.window < P.used * round.flight + 2 * mss;
    const add = P.add * Math.sqrt(this.window * mss);
    const error = (target - queue) / Math.max(rtt, P.minRound);
    if (this.phase === 'slow-start' && queue < target) {
      if (used) this.window *= 2;
    } else if (queue > target) {
      const cut = Math.max(P.deepest, 1 + P.down * error * (1 + P.futile * (this.#fullRounds - 1)));
      const from = this.phase === 'slow-start' ? Math.min(previous, round.flight) : previous;
      this.window = Math.max(Math.min(this.window, from * cut) + (used ? add : 0), P.floor * mss);
      this.phase = this.window < 0.25 * this.#best * this.base || this.window < 2 * mss ? 'yielding' : 'avoidance';
      if (flat.rounds >= this.#wait && !owns) {
        this.#trial = { window: this.window, base: flat.low };
        this.phase = 'trial';
      }
    } else {
      if (owns) this.#wait = Math.max(P.wait, this.#wait * 0.9);
      if (this.phase !== 'yielding' || this.window > 0.25 * this.#best * this.base) this.phase = 'avoidance';
      if (!used) return;
      let growth = P.up * error * P.accel ** Math.min(50, Math.max(0, this.#emptyRounds - P.quiet));
      if (empty) growth = Math.max(growth, P.refill * ((this.#peak * rtt) / this.window - 1));
      const step = Math.min(growth, P.fastest - 1) * this.window + add;
      this.window += this.#lossy ? Math.min(step, P.lossyAdd * mss) : step;
    }
  }

  #fail(): void {
    this.window = this.#previous = this.#trial?.window ?? this.window;
    this.#trial = undefined;
    this.#wait = Math.min(this.#wait * P.backoff, P.maxWait);
    this.#flat.rounds = 0;
    this.phase = 'yielding';
  }
}
