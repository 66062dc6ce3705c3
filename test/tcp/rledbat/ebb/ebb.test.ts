import { describe, expect, it } from 'vitest';
import { FLOOR, Link, PIPE, settled } from './link.ts';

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

  it('grows the window of many connections, though each leaves part of a segment unused', () => {
    const link = new Link({ connections: 16 });
    expect(link.roundsTo(0.8 * PIPE, { rate: 0.5 })).toBe(Infinity);
    expect(link.roundsTo(0.8 * PIPE, { rate: 5 })).toBeLessThan(60);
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

  it('wins nothing back in one leap while a little of the queue remains', () => {
    const link = settled();
    link.play(1, { rival: 500 });
    expect(Math.max(...link.play(4, { rival: 0, rtt: 44 }))).toBeLessThan(0.7 * PIPE);
  });

  it('cuts from what the sender uses, if that is less than the window', () => {
    const link = settled();
    link.play(3, { supply: 150 });
    expect(link.play(1, { rate: 2.8 })[0]).toBeLessThan(140);
  });

  it('drains the queue once in seconds, though the delay never quite returns to the base', () => {
    const link = settled();
    const windows = link.play(200, { rtt: 42 });
    const drains = windows.filter((each, at) => each < 0.93 * windows[at - 1]).length;
    expect(drains).toBeGreaterThanOrEqual(3);
    expect(drains).toBeLessThanOrEqual(6);
  });

  it('saves a drain that is due until there is a queue to drain', () => {
    const link = settled();
    link.play(70, { supply: 100, rtt: 42 });
    link.play(1, { rtt: 45 });
    expect(link.ebb.phase).toBe('slowdown');
  });

  it('lets the base stand while the queue is nearly empty, as it would creep up otherwise', () => {
    const link = settled();
    link.play(5000, { rtt: 42 });
    expect(link.ebb.route.base).toBe(40);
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
    link.play(3);
    expect(link.ebb.phase).not.toBe('trial');
  });

  it('offers no more than the usual rate needs, nor much more than the sender uses', () => {
    const [fast, slow] = [settled(), settled()];
    expect(Math.max(...fast.play(25, { rtt: 70, rate: 50 }).slice(0, 18))).toBeLessThan(1.1 * 350);
    expect(Math.max(...slow.play(40, { rtt: 70, supply: 20 }).slice(8))).toBeLessThan(70);
  });

  it('passes for many connections, though each leaves part of a segment unused', () => {
    const link = settled({ rate: 0.25, connections: 8 });
    link.play(150, { rtt: 60, rate: 0.5 });
    expect(link.ebb.route.base).toBe(60);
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
