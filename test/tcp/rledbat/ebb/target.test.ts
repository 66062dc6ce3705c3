import { describe, expect, it } from 'vitest';
import type { Round } from '../../../../src/tcp/rledbat/ebb/round.ts';
import { Target } from '../../../../src/tcp/rledbat/ebb/target.ts';
import { Link, MSS, PIPE, settled } from './link.ts';

describe('the target', () => {
  const target = (settings: Partial<Link>) => settled(settings).ebb.target.value;

  it.each([
    [{ rtt: 10 }, 5],
    [{ rtt: 20 }, 7.2],
    [{ rtt: 200 }, 9],
    [{ spread: 5 }, 9],
    [{ spread: 8 }, 21],
    [{ spread: 10, rtt: 200 }, 9],
    [{ spread: 50 }, 33],
    [{ rate: 0.1, rtt: 100 }, 11],
  ])('on a link with %o is about %d ms', (settings, expected) => {
    expect(Math.abs(target(settings) / expected - 1)).toBeLessThan(0.07);
  });

  it('is higher for a small window', () => {
    expect(target({ rate: 0.25 }) / target({ rate: 25 })).toBeGreaterThan(1.05);
  });

  it("does not learn a rival's swings", () => {
    const link = settled();
    link.play(6, { rival: 100, spread: 200 });
    expect(link.ebb.target.value).toBeLessThan(12);
  });

  it('does not learn the bursts of slow start', () => {
    const link = new Link({ spread: 50 });
    link.play(8);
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

  it('learns of more noise while the link is slower than usual', () => {
    const link = settled();
    link.play(40, { rate: 1, spread: 12 });
    expect(link.ebb.target.value).toBeGreaterThan(20);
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
