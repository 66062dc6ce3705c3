import { describe, expect, it } from 'vitest';
import { Losses } from '../../../../src/tcp/rledbat/ebb/losses.ts';
import { Route } from '../../../../src/tcp/rledbat/ebb/route.ts';

const MSS = 1000;
const TARGET = { value: 10, slack: 0 };

/** A round of 50 ms with so many segments. */
function round(segments: number, delay = 50) {
  const bytes = segments * MSS;
  return { now: 0, mss: MSS, length: 50, connections: 1, delay, spread: 0, bytes, rate: bytes / 50, flight: bytes };
}

/** A route that has carried so many segments a round, and whose next trial is soon. */
function known(segments = 100): Route {
  const route = new Route();
  for (let count = 0; count < 40; count++) route.onRound(round(segments));
  route.onIdle();
  return route;
}

function roundsToTrial(route: Route, delayAt = (_index: number) => 80): number {
  const wanted = Array.from({ length: 200 }, (_, index) => index);
  return wanted.findIndex((index) => route.wantsTrial(round(1, delayAt(index)), TARGET)) + 1 || Infinity;
}

describe('a trial', () => {
  it('is not begun while the delay climbs', () => {
    expect(roundsToTrial(known())).toBe(3);
    expect(roundsToTrial(known(), (index) => 80 + 7 * index)).toBe(Infinity);
  });

  it('waits longer after each queue that took a deep cut', () => {
    const route = known();
    for (let ebb = 0; ebb < 5; ebb++) route.onDrained(0.3);
    expect(roundsToTrial(route)).toBeGreaterThan(20);
  });

  it('sets the base of a sender whose segments are all too short to measure it', () => {
    const route = known();
    roundsToTrial(route);
    route.judge(round(100, 80), TARGET);
    expect(route.baseAt(0)).toBe(80);
  });

  it('never lowers the base, as its delays need not be round trips', () => {
    const route = known();
    for (const _ of [1, 2]) route.onRtt(0, 50);
    roundsToTrial(route, () => 30);
    expect(route.judge(round(100, 30), TARGET)).toBe('route');
    expect(route.baseAt(0)).toBe(50);
  });

  it('passes only if the best rate comes back with the queue still empty', () => {
    const route = known();
    roundsToTrial(route);
    expect([86, 82].map((delay) => route.judge(round(100, delay), TARGET))).toEqual(['open', 'route']);
  });

  it('is open to a download that has never had more than a segment a round', () => {
    const route = known(1);
    expect(roundsToTrial(route)).toBe(3);
    expect([2, 4].map((segments) => route.judge(round(segments, 80), TARGET))).toEqual(['open', 'route']);
  });
});

it('the best rate fades with the data that arrives, and so hardly at all while we give way', () => {
  const [slower, yielding] = [known(), known()];
  for (let count = 0; count < 2000; count++) {
    slower.onRound(round(40));
    yielding.onRound(round(1));
  }
  expect(slower.bestRate).toBeCloseTo(round(40).rate);
  expect(yielding.bestRate).toBeGreaterThan(round(95).rate);
});

it('losses are forgotten in time, though little data comes', () => {
  const losses = new Losses();
  for (let count = 0; count < 4; count++) losses.add();
  expect(losses.frequent).toBe(true);
  for (let count = 0; count < 300; count++) losses.onRound(1);
  expect(losses.frequent).toBe(false);
});
