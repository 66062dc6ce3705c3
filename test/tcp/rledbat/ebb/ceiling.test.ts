import { describe, expect, it } from 'vitest';
import { Ebb } from '../../../../src/tcp/rledbat/ebb/ebb.ts';
import { Link, MSS, settled } from './link.ts';

/** The target after so many losses, a second apart. */
function afterLosses(link: Link, times: number, settings: Partial<Link> = {}): number {
  for (let loss = 0; loss < times; loss++) {
    link.play(25, settings);
    link.ebb.onCongestion(link.now);
  }
  link.play(1);
  return link.ebb.target.value;
}

describe('the ceiling on the target', () => {
  it("falls by half for one loss in a short queue, and under CoDel's 5 ms for more", () => {
    expect(afterLosses(settled(), 1)).toBeCloseTo(4.7, 0);
    const link = settled({ spread: 2 });
    const target = afterLosses(link, 4);
    expect(target).toBeGreaterThan(2.5);
    expect(target + link.ebb.target.slack).toBeLessThan(4);
  });

  it('is not set by a long buffer that overflows', () => {
    expect(afterLosses(settled(), 2, { rival: 60 })).toBeGreaterThan(9);
  });

  it("outlasts a loss in the long queue of a rival's slow start", () => {
    const link = settled();
    afterLosses(link, 3);
    expect(afterLosses(link, 1, { rival: 60 })).toBeLessThan(4);
  });

  it('is gone two minutes after the last loss, though no data came', () => {
    const link = settled();
    afterLosses(link, 3);
    link.now += 120_000;
    link.play(1);
    expect(link.ebb.target.value).toBeGreaterThan(8);
  });

  it('binds only once the link has shown that it is calm', () => {
    const link = new Link({ spread: 4 });
    link.play(3);
    for (const _ of [1, 2]) link.ebb.onCongestion(link.now);
    link.play(1);
    expect(link.ebb.target.value).toBeGreaterThan(8);
    link.play(40, { spread: 0 });
    expect(link.ebb.target.value).toBeLessThan(6);
  });

  it('leaves the slack of a fixed target alone', () => {
    const link = settled({ spread: 2, ebb: new Ebb(MSS, 8) });
    expect(afterLosses(link, 3)).toBe(8);
    expect(link.ebb.target.slack).toBeCloseTo(2);
  });

  it('does not bind while the link is noisy, but a few rounds of scatter are not that', () => {
    const link = settled();
    afterLosses(link, 3);
    link.play(4, { spread: 40 });
    link.play(12, { spread: 0 });
    expect(link.ebb.target.value).toBeLessThan(4);
    link.play(50, { spread: 4 });
    expect(link.ebb.target.value).toBeGreaterThan(8);
  });
});
