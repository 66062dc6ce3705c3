import { describe, expect, it } from 'vitest';
import { known, measure, round } from './rounds.ts';

describe('the usual rate', () => {
  it('follows a link that has become far slower within two minutes, but hardly falls while we give way', () => {
    const [slower, yielding] = [known(), known()];
    for (let count = 0; count < 2400; count++) {
      slower.onRound(round(1), false);
      yielding.onRound(round(1), true);
    }
    expect(slower.usualRate / round(1).rate).toBeCloseTo(1, 1);
    expect(yielding.usualRate).toBeGreaterThan(round(80).rate);
  });

  it("is not that of a link's best second", () => {
    const route = known();
    for (let count = 0; count < 20; count++) route.onRound(round(200), false);
    expect(route.usualRate).toBeLessThan(round(130).rate);
  });
});

describe('the base', () => {
  it.each([
    ['was a queue if it falls by most of the target', 0, 40, true],
    ['was no queue if it falls a little', 0, 46, false],
    ['may fall while the way back has a queue', 60, 20, false],
  ])('%s', (_name, wayBack, later, expected) => {
    const route = known();
    measure(route, 50);
    route.wasQueue(round(100, 50, { wayBack }), 10);
    measure(route, later);
    expect(route.wasQueue(round(100, later, { now: 1000 }), 10)).toBe(expected);
  });

  it('was no queue if it fell a little, and the target has shrunk since', () => {
    const route = known();
    const falls = [50, 46].map((rtt) => route.wasQueue(round(100, measure(route, rtt)), 10));
    measure(route, 46);
    expect([...falls, route.wasQueue(round(100, 46), 3)]).toEqual([false, false, false]);
  });

  it('is watched afresh after a silence in which it has expired, though the route wandered before', () => {
    const route = known();
    route.lengthen(0, 50);
    const now = 3_600_000;
    const falls = [200, 200, 80, 80, 80, 80, 60].map((rtt) => {
      for (const _ of [1, 2]) route.onRtt(now, rtt, rtt);
      route.onRound(round(100, rtt, { now }), false);
      return route.wasQueue(round(100, rtt, { now }), 10);
    });
    expect(falls.indexOf(true)).toBe(6);
  });

  it('was no queue if it falls before any full segment has measured it', () => {
    const route = known();
    route.wasQueue(round(100), 10);
    route.onRound(round(100, 30), false);
    expect(route.wasQueue(round(100, 30), 10)).toBe(false);
  });

  it('is watched again some seconds after the way back has cleared', () => {
    const route = known();
    measure(route, 50);
    route.wasQueue(round(100, 50, { wayBack: 60 }), 10);
    route.wasQueue(round(100, 50, { now: 6000 }), 10);
    measure(route, 20);
    expect(route.wasQueue(round(100, 20, { now: 6050 }), 10)).toBe(true);
  });
});
