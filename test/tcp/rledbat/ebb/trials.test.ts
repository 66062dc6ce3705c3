import { describe, expect, it } from 'vitest';
import { Trials } from '../../../../src/tcp/rledbat/ebb/trials.ts';
import { known, measure, round } from './rounds.ts';

const TARGET = { value: 10, slack: 0 };

/** Trials of which the next is soon. */
function eager(route = known()): Trials {
  const trials = new Trials(route);
  trials.onIdle();
  return trials;
}

function roundsToTrial(trials: Trials, delayAt = (_index: number) => 80): number {
  const wanted = Array.from({ length: 200 }, (_, index) => index);
  return wanted.findIndex((index) => trials.isDue(round(1, delayAt(index)), TARGET)) + 1 || Infinity;
}

/** The verdicts on rounds of [segments, delay], in a trial that began at 80 ms. */
function verdicts(rounds: [number, number][], route = known()): string {
  const trials = eager(route);
  roundsToTrial(trials);
  return rounds.map(([segments, delay]) => trials.judge(round(segments, delay), TARGET)).join(' ');
}

describe('a trial', () => {
  it('is not begun while the delay climbs', () => {
    expect(roundsToTrial(eager())).toBe(5);
    expect(roundsToTrial(eager(), (index) => 80 + 7 * index)).toBe(Infinity);
  });

  it('is not begun while the usual rate still arrives, as it would pass at once', () => {
    const trials = eager();
    expect(Array.from({ length: 20 }, () => trials.isDue(round(90, 80), TARGET))).not.toContain(true);
  });

  it('doubles the window each round, but only where rivals have been rare', () => {
    const trials = eager();
    expect(trials.growth).toBe(2);
    trials.onRival();
    expect(trials.growth).toBe(1.5);
  });

  it('does not wait for ever for a low delay that came once', () => {
    expect(roundsToTrial(eager(), (index) => (index === 0 ? 50 : 80))).toBeLessThan(20);
  });

  it('waits longer after each queue that took a deep cut', () => {
    const trials = eager();
    for (let ebb = 0; ebb < 5; ebb++) trials.onDrained(0.3);
    expect(roundsToTrial(trials)).toBeGreaterThan(20);
  });

  it('sets the base of a sender whose segments are all too short to measure it', () => {
    const route = known();
    verdicts([[100, 80]], route);
    route.onRound(round(100, 85), false);
    expect(route.base).toBe(80);
  });

  it('never lowers the base, as its delays need not be round trips', () => {
    const route = known();
    measure(route, 50);
    expect(verdicts([[100, 30]], route)).toBe('route');
    route.onRound(round(100, 30), false);
    expect(route.base).toBe(50);
  });

  it.each<[string, [number, number][], string]>([
    [
      'passes only once the usual rate is back with the queue still empty',
      [
        [50, 80],
        [100, 86],
        [80, 82],
      ],
      'grow grow route',
    ],
    ['fails if the queue stays above the target', Array(3).fill([20, 95]), 'wait wait rival'],
    [
      'outlasts the bad rounds of a noisy link',
      [95, 95, 80, 80, 95, 95].map((delay) => [20, delay]),
      'wait wait grow grow wait wait',
    ],
    ["is not failed by a paced sender's waits between a few segments", Array(4).fill([3, 120]), 'grow grow grow grow'],
  ])('%s', (_name, rounds, expected) => {
    expect(verdicts(rounds)).toBe(expected);
  });

  it.each([
    ['has drained', (trials: Trials) => trials.onDrained(0.3)],
    ['is a silence ago', (trials: Trials) => trials.onIdle()],
    ['has turned out to be a route', (trials: Trials) => trials.judge(round(100, 80), TARGET)],
  ])('tries for the whole usual rate again once the queue %s', (_name, end) => {
    const trials = eager();
    for (let count = 0; count < 10; count++) trials.onRival();
    expect(trials.goal(round(1))).toBeCloseTo(round(100).rate / 3);
    end(trials);
    expect(trials.goal(round(1))).toBeCloseTo(round(100).rate);
  });

  it('is open to a download that has never had more than a segment a round', () => {
    expect(roundsToTrial(eager(known(1)))).toBe(5);
    const rounds = [2, 4].map((segments): [number, number] => [segments, 80]);
    expect(verdicts(rounds, known(1))).toBe('grow route');
  });
});
