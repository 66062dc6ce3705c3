import { Ceiling } from './ceiling.ts';
import type { Round } from './round.ts';

/** Parts of the target: a queue that counts as empty, the one to steer for, and where steering settles, a little above. */
export const EMPTY = 0.3;
export const AIM = 0.5;
export const SETTLED = 0.6;
/** BBR adds only a quarter of the RTT when it probes. That must push the queue from the aim past the target. */
const PART_OF_RTT = 0.36;
/** Below the first, the noise of hosts would pass for a queue. Above the second, a steady link gains nothing. */
const CALM = { least: 5, most: 9 };
/** A spread that needs no reserve: bursts of a few milliseconds leave no link idle, and our own steering adds a part of the RTT. */
const HARMLESS = { spread: 5, partOfRtt: 1 / 16 };
/** A link whose rate swings stays busy only with a queue of so many further spreads in reserve. */
const RESERVE = { spreads: 4, most: 24 };
/** The most noise that passes for an empty queue. Others pay for it in every RTT, so a short path gets less. */
const SLACK = { ofCalm: 1 / 3, partOfRtt: 0.09, least: 1.5 };
/** The spread is averaged over so many rounds, of those with enough segments to show one and a queue near the target. */
const NOISE = { rounds: 16, segments: 8, ofPipe: 0.7, targets: 2 };

interface Path {
  readonly base: number;
  readonly usualRate: number;
  readonly pipe: number;
}

/** The queuing delay that the controller tolerates, which follows the path's own noise. */
export class Target {
  value: number;
  /** The base is the luckiest sample ever. On a noisy link, an empty queue reads this much above it. */
  slack = 0;
  readonly #fixed: number | undefined;
  readonly #ceiling = new Ceiling();
  #noise = 0;

  constructor(fixed: number | undefined) {
    this.#fixed = fixed;
    this.value = fixed ?? CALM.least;
  }

  learnNoise({ spread, flight, mss }: Round, { pipe }: Path, window: number, queue: number): void {
    if (spread === undefined || Math.min(flight, window) <= NOISE.segments * mss) return;
    this.#ceiling.onSpread(spread);
    // A link that is not loaded looks calmer than it is.
    if (spread < this.#noise && window < NOISE.ofPipe * pipe) return;
    // A rival's swings are not the link's.
    if (queue > NOISE.targets * this.value) return;
    this.#noise += (spread - this.#noise) / NOISE.rounds;
  }

  /** What was learnt turns out to have been a rival's. */
  forgetNoise(): void {
    this.#noise = 0;
  }

  onLoss(queue: number): void {
    if (this.#fixed === undefined) this.#ceiling.onLoss(queue, this.value);
  }

  update({ now, mss }: Round, { base, usualRate }: Path, window: number): void {
    this.#ceiling.onRound(now);
    const calm = Math.min(clamp(PART_OF_RTT * base, CALM.least, CALM.most), this.#ceiling.value);
    const unsteady = this.#noise - Math.max(HARMLESS.spread, HARMLESS.partOfRtt * base);
    const reserve = clamp(RESERVE.spreads * unsteady, 0, RESERVE.most);
    // On a slow link a single segment is a long queue.
    const segment = Math.min(mss / usualRate, base / 4);
    // A small window has fewer samples to take the least of, so it reads higher. Without this it would never catch up.
    const allowance = 1 + 0.25 / Math.sqrt(window / mss);
    this.value = this.#fixed ?? allowance * Math.max(calm + reserve, segment);
    this.slack = Math.min(this.#noise, SLACK.ofCalm * calm, Math.max(SLACK.partOfRtt * base, SLACK.least));
  }
}

function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}
