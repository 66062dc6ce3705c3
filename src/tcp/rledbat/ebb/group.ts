import { idleAfter } from '../idle.ts';
import type { BackgroundInfo, DelaySample, GovernedPath, Governor, Phase } from '../types.ts';
import { Ebb } from './ebb.ts';
import { MIN_ROUND } from './round.ts';
import { INITIAL_WINDOW } from './window.ts';

/** A connection that has missed this many turns no longer takes a share. */
const PATIENCE = 2;
/** The rounds that a pause of our process disturbs: its own, the gap's and the burst's. */
const AFTER_STALL = 3;

/** One window for all connections to a host, so that eight of them, or one after another, weigh as much as one. */
export class Group {
  readonly ebb: Ebb;
  rtt: number;
  mss: number;
  readonly #members = new Set<Member>();
  #start = Infinity;
  #lastArrival = Infinity;
  #delay = Infinity;
  #delaySum = 0;
  #samples = 0;
  #rtt = Infinity;
  #nextCongestion = -Infinity;
  #unsettledRounds = 0;

  constructor(path: GovernedPath, target: number | undefined) {
    this.ebb = new Ebb(path.mss, target);
    this.rtt = path.rtt;
    this.mss = path.mss;
  }

  get round(): number {
    return Math.max(this.rtt, MIN_ROUND);
  }

  shareOf(member: Member): number {
    const { size } = this.#members;
    if (this.#members.has(member)) return this.ebb.window.size / size;
    // The window may be hours old, and what is offered cannot be taken back.
    return Math.min(this.ebb.window.size / (size + 1), INITIAL_WINDOW * this.mss);
  }

  onDelay(now: number, { rtt, oneWay, clearRtt, mayLowerBase }: DelaySample): void {
    const delay = Math.min(rtt, oneWay);
    if (mayLowerBase && rtt < Infinity) this.ebb.route.onRtt(now, rtt, clearRtt);
    this.#delay = Math.min(this.#delay, delay);
    this.#delaySum += delay;
    this.#samples++;
    this.#rtt = Math.min(this.#rtt, rtt);
  }

  onData(now: number, member: Member): boolean {
    if (now - this.#lastArrival > idleAfter(this.#turn)) {
      this.ebb.onIdle((now - this.#lastArrival) / this.round);
      this.#members.clear();
      member.bytes = 0;
      this.#startRound(now);
    }
    this.#lastArrival = now;
    this.#start = Math.min(this.#start, now);
    this.#members.add(member);
    if (this.#rtt < Infinity) this.rtt = this.#rtt;
    // Segments come in trains, a round apart. Ending a little early keeps two trains from counting as one.
    if (now - this.#start < 0.9 * this.round) return false;
    if (this.#samples === 0) {
      this.#dropSilent(now);
      return false;
    }
    this.#endRound(now);
    return true;
  }

  /** One decrease for the losses of a window (RFC 9840 §4.1.1), whose repairs may take two rounds to arrive. */
  onCongestion(now: number): void {
    if (now < this.#nextCongestion) return;
    this.#nextCongestion = now + 2 * this.round;
    this.ebb.onCongestion(now);
  }

  /** The ACKs that a pause held up come back as a burst, whose scatter is not the link's. */
  onStall(length: number): void {
    this.#lastArrival += length;
    this.#unsettledRounds = AFTER_STALL;
  }

  /** The time in which each connection gets at least a segment. */
  get #turn(): number {
    return this.round * Math.max(1, (this.#members.size * this.mss) / this.ebb.window.size);
  }

  #dropSilent(now: number): void {
    const since = now - PATIENCE * this.#turn;
    for (const member of this.#members) if (member.lastArrival < since) this.#members.delete(member);
  }

  #endRound(now: number): void {
    const { rtt, round, mss } = this;
    const count = this.#members.size;
    let [bytes, most] = [0, 0];
    for (const member of this.#members) {
      bytes += member.bytes;
      most = Math.max(most, member.bytes);
      member.bytes = 0;
    }
    this.#dropSilent(now);
    this.ebb.onRound({
      now,
      mss,
      length: round,
      connections: count,
      delay: this.#delay,
      wayBack: this.#rtt < Infinity ? this.#rtt - this.#delay : 0,
      spread: this.#unsettledRounds-- > 0 ? undefined : this.#delaySum / this.#samples - this.#delay,
      rate: bytes / (now - this.#start),
      bytes,
      // Under a millisecond, the hosts take longer to turn a window round than the path does.
      flight: (most * count * Math.max(rtt, 1)) / round,
    });
    this.#startRound(now);
  }

  #startRound(now: number): void {
    this.#start = now;
    this.#delay = this.#rtt = Infinity;
    this.#delaySum = this.#samples = 0;
  }
}

/** One connection's view of its group. */
export class Member implements Governor {
  /** What it has received in this round. */
  bytes = 0;
  lastArrival = 0;
  readonly #group: Group;
  readonly #path: GovernedPath;

  constructor(group: Group, path: GovernedPath) {
    this.#group = group;
    this.#path = path;
  }

  get window(): number {
    return this.#group.shareOf(this);
  }

  get round(): number {
    return this.#group.round;
  }

  get phase(): Phase {
    return this.#group.ebb.phase;
  }

  onDelay(now: number, sample: DelaySample): void {
    this.#group.onDelay(now, sample);
  }

  onData(now: number, bytes: number): boolean {
    this.#group.mss = this.#path.mss;
    this.lastArrival = now;
    const ended = this.#group.onData(now, this);
    this.bytes += bytes;
    return ended;
  }

  onCongestion(now: number): void {
    this.#group.onCongestion(now);
  }

  onStall(length: number): void {
    this.#group.onStall(length);
  }

  info(): BackgroundInfo {
    const { queue, target, yielding, route } = this.#group.ebb;
    const { base } = route;
    const measured = base < Infinity;
    return {
      rlwnd: Math.max(Math.floor(this.window), this.#path.mss),
      queuingDelay: measured ? queue : null,
      baseRtt: measured ? Math.max(base, route.leastRtt < Infinity ? route.leastRtt : 0) : null,
      target: target.value,
      yielding,
    };
  }
}
