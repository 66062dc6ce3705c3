import { describe, expect, it } from 'vitest';
import { Ebb } from '../../../../src/tcp/rledbat/ebb/ebb.ts';
import { Losses } from '../../../../src/tcp/rledbat/ebb/losses.ts';
import type { Round } from '../../../../src/tcp/rledbat/ebb/round.ts';
import { Target } from '../../../../src/tcp/rledbat/ebb/target.ts';

const MSS = 1000;

/** A link as a fluid, one round at a time. Windows are in segments, and the link carries `rate` of them each ms. */
class Link {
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
  queue = 0;
  #sent = 10;

  constructor(settings: Partial<Link> = {}) {
    Object.assign(this, settings);
  }

  get window(): number {
    return this.ebb.window.segments;
  }

  /** The window after each round. What arrives in a round was sent under the window of the one before. */
  play(rounds: number, settings: Partial<Link> = {}): number[] {
    Object.assign(this, settings);
    return Array.from({ length: rounds }, () => {
      const sent = Math.min(this.#sent, this.supply);
      this.#sent = this.window;
      const before = this.filtered ? this.queue : Infinity;
      this.queue = this.rival > 0 ? this.rival + sent / this.rate : Math.max(0, sent / this.rate - this.rtt);
      const delay = this.rtt + Math.min(before, this.queue);
      this.now += delay;
      const [now, bytes] = [this.now, sent * MSS];
      for (const _ of [1, 2]) this.ebb.route.onRtt(now, delay);
      const { spread } = this;
      const amounts = { bytes, rate: bytes / delay, flight: bytes };
      this.ebb.onRound({ now, mss: MSS, length: delay, connections: 1, delay, spread, wayBack: 0, ...amounts });
      return this.window;
    });
  }

  /** The rounds until the window is this large. */
  roundsTo(window: number, settings: Partial<Link> = {}): number {
    return this.play(150, settings).findIndex((each) => each >= window) + 1 || Infinity;
  }
}

function settled(settings: Partial<Link> = {}): Link {
  const link = new Link(settings);
  link.play(400);
  for (let left = 200; left > 0 && link.ebb.phase !== 'slowdown'; left--) link.play(1);
  link.play(20);
  return link;
}

const PIPE = 200;
/** What cuts leave of it. */
const FLOOR = 2;
const trials = (windows: number[]) => windows.filter((each, at) => each > FLOOR && windows[at - 1] <= FLOOR).length;

describe('steering', () => {
  it('holds a full link with a queue under the target', () => {
    const link = settled();
    expect(link.queue).toBeGreaterThan(4);
    expect(link.queue).toBeLessThan(link.ebb.target.value);
  });

  it('settles without swinging, though a rise shows a round late', () => {
    const link = settled({ filtered: true });
    const queues = Array.from({ length: 300 }, () => link.play(1) && link.queue);
    expect(Math.max(...queues)).toBeLessThan(1.05 * link.ebb.target.value);
  });

  it('grows a small window by a larger part than a large one, so that flows even out', () => {
    const [small = 0, large = 0] = [0.2, 20].map((rate) => {
      const link = settled({ rate, rtt: 100 });
      const before = link.window;
      return (link.play(3, { rate: 2 * rate }).at(-1) ?? 0) / before - 1;
    });
    expect(small).toBeGreaterThan(1.5 * large);
  });

  it('does not grow a window that the sender leaves unused', () => {
    const link = settled();
    const before = link.window;
    expect(Math.max(...link.play(50, { supply: 100 }))).toBeLessThan(1.1 * before);
    expect(Math.max(...new Link({ supply: 20 }).play(50))).toBeLessThanOrEqual(60);
  });

  it("grows gently while a queue may only be resting, as BBR's does, and fast after that", () => {
    const link = settled({ rtt: 100, rate: 8 });
    for (let round = 0; round < 200; round++) link.play(1, { rival: 100 + 8 * round });
    const windows = link.play(45, { rival: 0 });
    expect(windows[7]).toBeLessThan(4);
    expect(windows.at(-1)).toBeGreaterThan(640);
  });
});

describe('an ebb', () => {
  it('takes off about as much as the link has lost', () => {
    const windows = settled().play(15, { rate: 3.5 });
    expect(windows[0]).toBeLessThan(0.8 * PIPE);
    expect(Math.min(...windows)).toBeGreaterThan(0.55 * PIPE);
  });

  it('takes at most half for one bad round, and wins that back in a few', () => {
    const link = settled();
    expect(link.play(1, { rival: 500 })[0]).toBeGreaterThan(PIPE / 2);
    expect(link.roundsTo(0.9 * PIPE, { rival: 0 })).toBeLessThanOrEqual(2);
  });

  it('deepens while the queue stays, even if that is hardly above the target', () => {
    const link = new Link();
    link.play(30);
    link.play(1, { rival: 1 });
    expect(link.play(10, { rival: 11 }).at(-1)).toBeLessThan(2);
    expect(link.ebb.yielding).toBe(true);
  });

  it('still wins the window back when a second one comes between', () => {
    const link = settled();
    for (const rival of [500, 500, 0, 500]) link.play(1, { rival });
    expect(link.roundsTo(0.75 * PIPE, { rival: 0 })).toBeLessThanOrEqual(4);
  });

  it("rests after a long one, as CUBIC's queue comes back after a loss", () => {
    const link = settled();
    for (let round = 0; round < 12; round++) link.play(1, { rival: 60 + 10 * round });
    expect(Math.max(...link.play(16, { rival: 0 }))).toBeLessThanOrEqual(FLOOR);
    expect(link.roundsTo(0.8 * PIPE)).toBeLessThan(20);
  });

  it('wins half of the link back after a long one, and does not leap further', () => {
    const link = settled();
    for (let round = 0; round < 100; round++) link.play(1, { rival: 60 + 10 * round });
    const windows = link.play(24, { rival: 0 }).filter((window) => window > FLOOR);
    expect(windows.slice(0, 6).map(Math.round)).toEqual([4, 8, 16, 31, 62, 98]);
  });

  it('leaves a hundredth of a fast path, from which a BBR sender regains it in time', () => {
    const link = settled({ rate: 25 });
    const windows = Array.from({ length: 40 }, (_, round) => link.play(1, { rival: 60 + 10 * round })[0]);
    expect(windows.at(-1)).toBeCloseTo(10, 0);
  });

  it('comes by itself every few seconds, so that a flow that came later sees the base', () => {
    const link = settled();
    const queues = Array.from({ length: 100 }, () => link.play(1) && link.queue);
    expect(Math.min(...queues)).toBeLessThan(2.5);
  });
});

describe('a trial', () => {
  it('finds a longer route within two seconds', () => {
    const link = settled();
    link.play(28, { rtt: 70 });
    expect(link.ebb.route.base).toBe(70);
    expect(link.window).toBeGreaterThan(0.8 * 350);
  });

  it("is not fooled by a rival's flat queue, and gets rare", () => {
    const link = settled();
    link.play(200, { rival: 60 });
    const windows = link.play(1000);
    expect(link.ebb.route.base).toBe(40);
    expect(trials(windows)).toBeGreaterThan(0);
    expect(trials(windows)).toBeLessThan(13);
    expect(Math.max(...windows)).toBeLessThan(0.3 * 500);
  });

  it('tries for less each time, and so finds a longer route that is slower too', () => {
    const link = settled();
    link.play(300, { rtt: 70, rate: 2 });
    expect(link.ebb.route.base).toBe(70);
  });

  it('cannot pass where that is far slower, so a base that is not seen expires', () => {
    const link = settled();
    link.play(5000);
    expect(link.ebb.route.base).toBe(40);
    link.play(1500, { rtt: 70, rate: 0.5 });
    expect(link.ebb.route.base).toBe(40);
    link.play(1200);
    expect(link.ebb.route.base).toBe(70);
  });

  it('waits while the queue is rising', () => {
    const link = settled();
    const windows = Array.from({ length: 40 }, (_, round) => link.play(1, { rival: 60 + 10 * round })[0] ?? 0);
    expect(Math.max(...windows.slice(10))).toBeLessThanOrEqual(FLOOR);
  });

  it('comes late in a new download, which may have begun beside a rival, and soon after a silence', () => {
    const [fresh, woken] = [new Link(), new Link()];
    for (const link of [fresh, woken]) link.play(20);
    woken.ebb.onIdle(30);
    for (const link of [fresh, woken]) link.play(30, { rtt: 70 });
    expect([fresh.ebb.route.base, woken.ebb.route.base]).toEqual([40, 70]);
  });

  it('comes later where others keep driving the window down', () => {
    const link = settled();
    for (let visit = 0; visit < 8; visit++) {
      for (const rival of [50, 100, 150, 200]) link.play(1, { rival });
      link.play(10, { rival: 0 });
    }
    link.play(28, { rtt: 70 });
    expect(link.ebb.route.base).toBe(40);
  });

  it('comes late beside a sawtooth, in whose troughs the queue empties with nothing left to cut', () => {
    const link = settled();
    const tooth = () => Array.from({ length: 16 }, (_, round) => link.play(1, { rival: round < 2 ? 0 : 10 * round }));
    for (let count = 0; count < 12; count++) tooth();
    expect(Math.max(...link.play(40, { rival: 60 }))).toBeLessThanOrEqual(FLOOR);
  });

  it('ends when the queue goes by itself, though the sender is too slow to pass it', () => {
    const link = settled();
    for (let left = 200; left > 0 && link.ebb.phase !== 'trial'; left--) link.play(1, { rtt: 70 });
    link.play(10, { rtt: 40, supply: 20 });
    expect(link.ebb.phase).toBe('avoidance');
  });

  it('ends at a loss', () => {
    const link = settled();
    for (let left = 200; left > 0 && link.ebb.phase !== 'trial'; left--) link.play(1, { rtt: 70 });
    link.ebb.onCongestion(link.now);
    expect(link.ebb.phase).not.toBe('trial');
  });
});

describe('the start', () => {
  it('finds the base of a link that the first window overfills', () => {
    const link = new Link({ rate: 0.2 });
    link.play(12);
    expect(link.ebb.route.base).toBe(40);
  });

  it('steps back for a second when the base turns out to have been a queue', () => {
    const link = new Link({ rival: 80 });
    link.play(20);
    const before = link.window;
    expect(Math.max(...link.play(10, { rival: 50 }))).toBeLessThan(before / 5);
  });

  it.each([
    ['does not step back from a base that a trial has raised', 40, false],
    ['does so, once it has been in a queue', 60, true],
  ])('%s', (_name, first, stepsBack) => {
    const link = new Link({ rtt: first });
    link.play(20);
    link.play(400, { rtt: 40 });
    link.play(40, { rtt: 70 });
    expect(link.ebb.route.base).toBe(70);
    expect(Math.min(...link.play(150, { rtt: 55 })) < PIPE / 4).toBe(stepsBack);
  });

  it('is not ended by a little delay in a round of headers', () => {
    const link = new Link({ supply: 1 });
    link.play(3);
    link.play(1, { rtt: 47 });
    expect(link.roundsTo(PIPE / 2, { rtt: 40, supply: Infinity })).toBeLessThan(9);
  });

  it('forgets the noise that it learnt in that queue', () => {
    const link = new Link({ rival: 80, spread: 14 });
    link.play(60);
    expect(link.ebb.target.value).toBeGreaterThan(15);
    link.play(2, { rival: 20 });
    expect(link.ebb.target.value).toBeLessThan(12);
  });

  it("does not take the server's time for its first answer for such a queue", () => {
    const link = new Link();
    link.play(1, { rtt: 300 });
    expect(link.roundsTo(PIPE / 2, { rtt: 40 })).toBeLessThan(8);
  });

  it('does not take luckier samples for it either, once a larger window brings more of them', () => {
    const link = new Link();
    link.play(3, { rtt: 48 });
    expect(link.roundsTo(PIPE / 2, { rtt: 40 })).toBeLessThan(5);
  });
});

describe('loss', () => {
  const lose = (link: Link, times: number) => {
    for (let loss = 0; loss < times; loss++) {
      link.play(3);
      link.ebb.onCongestion(link.now);
    }
  };

  it('halves the window, which a stray one gets back at once', () => {
    const link = settled();
    lose(link, 1);
    expect(link.window).toBeLessThan(0.6 * PIPE);
    expect(link.roundsTo(0.9 * PIPE)).toBeLessThanOrEqual(3);
  });

  it('is still stray when it comes every 10,000 segments', () => {
    const link = settled();
    for (let loss = 0; loss < 10; loss++) {
      lose(link, 1);
      expect(link.play(47)[3]).toBeGreaterThan(0.85 * PIPE);
    }
  });

  it('halves no more than that, though the round of the repair was nearly empty', () => {
    const link = settled();
    link.play(1, { supply: 3 });
    link.ebb.onCongestion(link.now);
    expect(link.window).toBeGreaterThan(0.45 * PIPE);
  });

  it('is forgotten in time, though little data comes', () => {
    const losses = new Losses();
    for (let count = 0; count < 4; count++) losses.add();
    expect(losses.frequent).toBe(true);
    for (let count = 0; count < 300; count++) losses.onRound(1);
    expect(losses.frequent).toBe(false);
  });

  it("is not remembered if it came with a rival's queue, so the download is soon back", () => {
    const link = settled();
    link.play(1, { rival: 20 });
    lose(link, 10);
    expect(link.roundsTo(0.8 * PIPE, { rival: 0 })).toBeLessThan(40);
  });

  it('does not cancel what an earlier cut is owed', () => {
    const link = settled();
    link.play(3, { rival: 500 });
    link.play(1, { rival: 0 });
    link.ebb.onCongestion(link.now);
    expect(link.roundsTo(0.7 * PIPE)).toBeLessThan(7);
  });

  it('is forgotten over a long silence', () => {
    const link = settled();
    lose(link, 5);
    link.ebb.onIdle(10_000);
    link.play(20);
    lose(link, 1);
    expect(link.roundsTo(0.5 * PIPE)).toBeLessThan(5);
  });

  it('halves what the sender uses, if that is less', () => {
    const link = settled();
    link.play(2, { supply: 100 });
    lose(link, 1);
    expect(link.window).toBeLessThan(70);
    expect(Math.max(...link.play(5))).toBeLessThan(0.75 * PIPE);
  });

  it('holds the window, and lowers the target, when it is frequent', () => {
    const link = settled();
    lose(link, 5);
    const { window } = link;
    expect(link.play(25).at(-1)).toBeLessThanOrEqual(window);
    expect(link.ebb.target.value).toBeLessThan(5);
    expect(link.play(45).at(-1)).toBeLessThan(window + 10);
    expect(link.roundsTo(0.8 * PIPE)).toBeLessThan(100);
    link.play(3000);
    expect(link.ebb.target.value).toBeGreaterThan(8);
  });
});

describe('the target', () => {
  const target = (settings: Partial<Link>) => settled(settings).ebb.target.value;

  it.each([
    [{ rtt: 10 }, 5],
    [{ rtt: 20 }, 7.2],
    [{ rtt: 200 }, 9],
    [{ spread: 5 }, 9],
    [{ spread: 8 }, 18],
    [{ spread: 10, rtt: 200 }, 9],
    [{ spread: 50 }, 39],
    [{ rate: 0.1, rtt: 100 }, 11],
  ])('on a link with %o is about %d ms', (settings, expected) => {
    expect(Math.abs(target(settings) / expected - 1)).toBeLessThan(0.07);
  });

  it('is higher for a small window', () => {
    expect(target({ rate: 0.25 }) / target({ rate: 25 })).toBeGreaterThan(1.05);
  });

  it("does not learn a rival's swings", () => {
    const link = settled();
    link.play(6, { rival: 100, spread: 40 });
    expect(link.ebb.target.value).toBeLessThan(12);
  });

  it('keeps the noise that it knows while too few segments arrive to show it', () => {
    const link = settled({ spread: 8 });
    link.play(100, { supply: 2, spread: 0 });
    expect(link.ebb.target.value).toBeGreaterThan(17);
  });

  it('keeps it too while the window is coming back, and the link is not yet loaded', () => {
    const link = settled({ spread: 8 });
    for (let round = 0; round < 100; round++) link.play(1, { rival: 60 + 10 * round });
    while (link.window < 0.65 * PIPE) link.play(1, { rival: 0, spread: 0 });
    expect(link.ebb.target.value).toBeGreaterThan(17);
  });

  it('learns no noise from many connections that each send their one segment', () => {
    const target = new Target(undefined);
    const round = { now: 0, mss: MSS, spread: 20, flight: 16 * MSS } as Round;
    const path = { base: 40, usualRate: MSS / 40, pipe: MSS };
    for (let count = 0; count < 50; count++) target.learnNoise(round, path, MSS, 0);
    target.update(round, path, MSS);
    expect(target.slack).toBe(0);
  });

  it('takes a delay within the noise for an empty queue', () => {
    const link = settled({ spread: 3 });
    link.play(2, { supply: 100, rtt: 42 });
    expect(link.ebb.queue).toBe(0);
  });

  it.each([
    [5, 1.5],
    [25, 2.25],
    [100, 3],
  ])('on a bursty path of %d ms takes no more than %d ms for that', (rtt, slack) => {
    expect(settled({ spread: 6, rtt }).ebb.target.slack).toBeCloseTo(slack);
  });
});
