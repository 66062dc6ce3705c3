import { Ebb } from '../../../../src/tcp/rledbat/ebb/ebb.ts';

export const MSS = 1000;

/** A link as a fluid, one round at a time. Windows are in segments, and the link carries `rate` of them each ms. */
export class Link {
  readonly ebb = new Ebb(MSS, undefined);
  now = 0;
  rate = 5;
  rtt = 40;
  /** The queue that a rival keeps, on top of which ours stands; and how the delay scatters within a round. */
  rival = 0;
  spread = 0;
  /** The most that the sender has to send in a round. */
  supply = Infinity;
  /** Whether a round's least delay is that of its start, as the last round left it, when that is lower. */
  filtered = false;
  /** Each sends whole segments of its share. */
  connections = 1;
  queue = 0;
  #sent = 10;

  constructor(settings: Partial<Link> = {}) {
    Object.assign(this, settings);
  }

  get window(): number {
    return this.ebb.window.size / MSS;
  }

  /** The window after each round. What arrives in a round was sent under the window of the one before. */
  play(rounds: number, settings: Partial<Link> = {}): number[] {
    Object.assign(this, settings);
    return Array.from({ length: rounds }, () => {
      const sent = Math.min(this.#sent, this.supply);
      const { connections } = this;
      this.#sent =
        connections === 1 || this.window < connections ? this.window : this.window - (this.window % connections);
      const before = this.filtered ? this.queue : Infinity;
      this.queue = this.rival > 0 ? this.rival + sent / this.rate : Math.max(0, sent / this.rate - this.rtt);
      const delay = this.rtt + Math.min(before, this.queue);
      this.now += delay;
      const [now, bytes] = [this.now, sent * MSS];
      for (const _ of [1, 2]) this.ebb.route.onRtt(now, delay, delay);
      const { spread } = this;
      const amounts = { bytes, rate: bytes / delay, flight: bytes };
      this.ebb.onRound({ now, mss: MSS, length: delay, connections, delay, spread, wayBack: 0, ...amounts });
      return this.window;
    });
  }

  /** The rounds until the window is this large. */
  roundsTo(window: number, settings: Partial<Link> = {}): number {
    return this.play(150, settings).findIndex((each) => each >= window) + 1 || Infinity;
  }
}

export function settled(settings: Partial<Link> = {}): Link {
  const link = new Link(settings);
  link.play(400);
  for (let left = 200; left > 0 && link.ebb.phase !== 'slowdown'; left--) link.play(1);
  link.play(20);
  return link;
}

export const PIPE = 200;
/** What cuts leave of it. */
export const FLOOR = 2;
