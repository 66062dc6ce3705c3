import { BaseDelay } from '../base-delay.ts';
import type { Phase } from '../types.ts';

export const P = {
  minRound: 10,
  early: 0.9,
  idle: 1000,
  lossRounds: 2,
  initial: 10,
  floor: 1,
  tMin: 5.87,
  tFrac: 0.252,
  tMax: 9.27,
  noiseK: 1.83,
  noiseGain: 0.0571,
  noiseCap: 0.612,
  noiseFree: 2.63,
  tCap: 40,
  segs: 1.5,
  aim: 0.618,
  done: 0.652,
  up: 0.427,
  down: 1.04,
  deepest: 0.493,
  esc0: 0.0584,
  esc: 2.6,
  patience: 2,
  add: 0.132,
  empty: 0.33,
  quiet: 5.23,
  accel: 1.38,
  fastest: 1.7,
  used: 1.41,
  owns: 0.66,
  bestLife: 30000,
  band: 0.612,
  wait: 3,
  wait0: 104,
  backoff: 3.39,
  maxWait: 207,
  trialGrowth: 1.46,
  shallow: 0.612,
  drainEvery: 2800,
  drainRounds: 16,
  hold: 4980,
  maxHold: 60,
  lossCut: 0.5,
  lossT: 3,
  lossy: 4,
  fall: 1.06,
  back: 0.885,
  life: 20.3,
  firstDip: 0.433,
  regainAt: 0.329,
  regainG: 2,
  ssExit: 0.407,
  strikes: 2,
  succ: 0.142,
  shallowW: 0.25,
  deepW: 1.65,
  fallW: 1.5,
  noiseSegs: 8,
  gamma: 0.165,
  rate0: 0.5,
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
  #last = 0;
  #flight = Infinity;
  #emptyRounds = 0;
  #lastEmpty = Infinity;
  #ebb: { rounds: number; from: number; until: number } | undefined;
  #flat = { rounds: 0, low: 0, high: 0 };
  #wait = P.wait0;
  #trial: { window: number; base: number; strikes: number } | undefined;
  #sinceLoss = 0;
  #lossInterval = Infinity;
  #hold = 0;
  #limit = Infinity;
  #highBase = 0;
  #regain = 0;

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
    const interval = this.#sinceLoss / mss;
    this.#hold = Math.min(P.maxHold, P.hold / ((interval + this.#lossInterval) / 2));
    this.#lossInterval = interval;
    this.#sinceLoss = 0;
    if (this.#hold > P.lossy) this.#limit = Math.max(P.lossT, Math.min(this.queue, this.target) / 2);
    if (this.#trial) this.#fail();
    this.#regain = this.#hold > P.lossy ? 0 : P.back * this.window;
    if (this.#ebb && this.#hold > P.lossy) this.#ebb.from /= 2;
    this.window = Math.max(Math.min(this.window, 1.2 * this.#flight) * P.lossCut, P.floor * mss);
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
    this.#limit *= 2 ** (Math.min(elapsed, 1e6) / 60_000);
    this.#last = now;
    this.#sinceLoss += round.bytes;
    this.#flight = round.flight;
    this.#hold--;
    const owns = rate >= P.owns * this.#best;
    if (this.phase !== 'slow-start' && queue <= 2 * this.target && round.flight > P.noiseSegs * mss)
      this.#noise += P.noiseGain * (round.spread - this.#noise);
    const calm = Math.min(Math.max(P.tMin, Math.min(P.tFrac * this.base, P.tMax)), this.#limit);
    const noisy = calm + Math.min(P.noiseK * Math.max(0, this.#noise - P.noiseFree), P.noiseCap * this.base);
    const target =
      this.#fixedTarget ??
      (1 + P.gamma / Math.sqrt(this.window / mss)) *
        Math.min(P.tCap, Math.max(noisy, Math.min((P.segs * mss) / this.#best, this.base / 2)));
    this.target = target;
    const empty = queue < P.empty * target;
    this.#emptyRounds = empty ? this.#emptyRounds + 1 : 0;
    if (empty || this.#lastEmpty > now) this.#lastEmpty = now;
    const previous = this.#previous;
    this.#previous = this.window;
    this.#highBase = Math.max(this.#highBase, this.base);
    if (this.#highBase - this.base > P.fall * target) {
      this.#highBase = this.base;
      this.#regain = 0;
      this.#wait = Math.min(P.maxWait, this.#wait * P.fallW);
      this.window = this.#previous = Math.max(this.window * P.deepest, P.floor * mss);
      this.#emptyRounds = 0;
      if (this.phase === 'slow-start') this.phase = 'avoidance';
    }

    const flat = this.#flat;
    flat.low = Math.min(flat.low, delay);
    if (!this.#ebb || ++flat.rounds > 2 * this.#wait) {
      flat.rounds = 0;
      flat.low = Infinity;
    }

    const used = this.window < P.used * round.flight + 2 * mss;
    const trial = this.#trial;
    if (trial) {
      trial.base = Math.min(trial.base, delay);
      trial.strikes = delay > trial.base + target ? trial.strikes + 1 : 0;
      if (trial.strikes > 0) {
        if (trial.strikes >= P.strikes) this.#fail();
      } else if (owns) {
        this.#wait = Math.max(P.wait, this.#wait * P.succ);
        this.#base.restart(now, trial.base);
        this.#trial = this.#ebb = undefined;
        this.#lastEmpty = now;
        this.phase = 'avoidance';
      } else if (used) {
        this.window = Math.min(this.window * P.trialGrowth, this.#best * rtt + mss);
      }
      return;
    }
    const length = Math.max(rtt, P.minRound);
    const error = (P.aim * target - queue) / length;
    const add = P.add * mss * (this.window / mss) ** P.rate0;
    if (this.phase === 'slow-start') {
      if (queue < P.ssExit * target) {
        if (used) this.window *= 2;
        return;
      }
      this.#regain = Math.min(this.window, round.flight) * (1 - queue / length);
      this.window = this.#previous = Math.max(this.#regain * P.firstDip, 2 * mss);
      this.#hold = 3;
      this.phase = 'avoidance';
      return;
    }
    if (!this.#ebb && queue > target) this.#ebb = { rounds: 0, from: this.window, until: P.done };
    if (!this.#ebb && now - this.#lastEmpty > Math.max(P.drainEvery, P.drainRounds * length))
      this.#ebb = { rounds: 0, from: this.window, until: P.empty };
    const ebb = this.#ebb;
    if (ebb && queue < ebb.until * target) {
      const shallow = this.window > P.shallow * ebb.from;
      this.#wait = Math.min(P.maxWait, Math.max(P.wait, this.#wait * (shallow ? P.shallowW : P.deepW)));
      this.#regain = P.back * ebb.from * 2 ** (-ebb.rounds / P.life);
      this.#ebb = undefined;
    }
    if (this.#ebb && ebb) {
      ebb.rounds++;
      const own = previous * (1 - (P.down * (queue - (ebb.until * target) / 2)) / length);
      const futile = ebb.rounds > P.patience ? 1 - P.esc0 * P.esc ** Math.min(50, ebb.rounds - P.patience) : 1;
      this.window = Math.max(Math.min(own, this.window * futile), P.deepest * this.window, P.floor * mss);
      if (this.window < 0.25 * ebb.from || this.window < 2 * mss) this.phase = 'yielding';
      if (flat.rounds >= this.#wait && !owns && delay < flat.low + P.band * target) {
        this.#trial = { window: this.window, base: flat.low, strikes: 0 };
        this.phase = 'trial';
      }
    } else {
      this.phase = 'avoidance';
      const boost = P.accel ** Math.min(50, Math.max(0, this.#emptyRounds - P.quiet));
      const step = Math.min(P.up * error * boost, P.fastest - 1) * this.window + add;
      if (queue < P.regainAt * target && this.window < this.#regain && this.#hold <= 0)
        this.window = Math.min(P.regainG * this.window, this.#regain);
      else if (step < 0 || (used && this.#hold <= 0)) this.window += step;
    }
  }

  #fail(): void {
    this.window = this.#previous = this.#trial?.window ?? this.window;
    this.#trial = undefined;
    this.#wait = Math.min(this.#wait * P.backoff, P.maxWait);
    this.#flat.rounds = 0;
    this.#flat.low = Infinity;
    this.phase = 'yielding';
  }
}
