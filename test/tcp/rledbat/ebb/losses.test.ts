import { describe, expect, it } from 'vitest';
import { Losses } from '../../../../src/tcp/rledbat/ebb/losses.ts';
import { type Link, PIPE, settled } from './link.ts';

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

  it("is not remembered either where a short buffer holds that rival's queue just under the target", () => {
    const link = settled({ spread: 4 });
    link.play(10, { rival: 20 });
    link.play(1, { rival: 11 });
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
    link.play(4);
    lose(link, 1);
    expect(link.roundsTo(0.5 * PIPE)).toBeLessThan(8);
  });

  it('halves what the sender uses, if that is less', () => {
    const link = settled();
    link.play(2, { supply: 100 });
    lose(link, 1);
    expect(link.window).toBeLessThan(70);
    expect(Math.max(...link.play(5))).toBeLessThan(0.75 * PIPE);
  });

  it('leaves nothing to win back after a rival, while it is frequent', () => {
    const link = settled();
    lose(link, 12);
    for (let round = 0; round < 12; round++) link.play(1, { rival: 60 + 10 * round });
    expect(Math.max(...link.play(50, { rival: 0 }))).toBeLessThan(20);
  });

  it('holds the window when it is frequent', () => {
    const link = settled();
    lose(link, 5);
    const { window } = link;
    expect(link.play(25).at(-1)).toBeLessThanOrEqual(window);
    expect(link.play(45).at(-1)).toBeLessThan(window + 10);
    expect(link.roundsTo(0.8 * PIPE)).toBeLessThan(100);
  });
});
