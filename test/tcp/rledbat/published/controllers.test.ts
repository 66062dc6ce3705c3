import { describe, expect, it } from 'vitest';
import type { BackgroundController } from '../../../../src/tcp/rledbat/published/controller.ts';
import { Ledbat } from '../../../../src/tcp/rledbat/published/ledbat.ts';
import { gain, LedbatPlusPlus } from '../../../../src/tcp/rledbat/published/ledbat-plus-plus.ts';
import { MSS } from '../scripted-sender.ts';

/** A controller on a path whose queue the test dictates. Windows are in segments. */
class Bench {
  readonly path = {
    mss: MSS,
    baseRtt: 120,
    round: 120,
    queuingDelay: 0,
    target: 60,
    flightSize: 0,
  };
  readonly controller: BackgroundController;
  now = 0;

  constructor(Controller: typeof Ledbat | typeof LedbatPlusPlus, window: number) {
    this.controller = new Controller(this.path, window * MSS);
  }

  /** Delivers one window, as a single merged segment. */
  round(queuingDelay: number): number {
    Object.assign(this.path, { queuingDelay, flightSize: this.controller.window });
    this.now += this.path.round;
    this.controller.onData(this.now, this.controller.window);
    return this.controller.window / MSS;
  }
}

describe('LEDBAT (RFC 6817 §2.4.2)', () => {
  it.each([
    [0, 101],
    [30, 100.5],
    [60, 100],
    [180, 98],
  ])('with %d ms of queue, takes a window of 100 to %d', (delay, expected) => {
    const bench = new Bench(Ledbat, 100);
    bench.round(60);
    expect(bench.round(delay)).toBeCloseTo(expected);
  });

  it('halves on loss, but not below two segments', () => {
    const { controller } = new Bench(Ledbat, 6);
    controller.onCongestion(0);
    expect(controller.window).toBe(3 * MSS);
    controller.onCongestion(1000);
    expect(controller.window).toBe(2 * MSS);
  });
});

describe('LEDBAT++', () => {
  it.each([
    [120, 1],
    [50, 1 / 3],
    [1, 1 / 16],
  ])('at a base RTT of %d ms has a gain of %d', (baseRtt, expected) => {
    expect(gain({ ...new Bench(LedbatPlusPlus, 2).path, baseRtt })).toBe(expected);
  });

  it.each([
    [0, 101],
    [60, 101],
    [66, 91],
    [600, 50],
  ])('with %d ms of queue, takes a window of 100 to %d', (delay, expected) => {
    const bench = new Bench(LedbatPlusPlus, 100);
    bench.round(46);
    expect(bench.round(delay)).toBeCloseTo(expected);
  });

  it('leaves slow start at 3/4 of the target, slows down two rounds later, and again after nine times as long', () => {
    const bench = new Bench(LedbatPlusPlus, 2);
    expect([0, 0, 45, 46].map((delay) => bench.round(delay))).toEqual([4, 8, 16, 16]);
    const windows = Array.from({ length: 80 }, () => bench.round(0));
    expect(windows.slice(0, 10)).toEqual([17, 2, 2, 2, 4, 8, 16, 17, 17, 18]);
    expect(windows.indexOf(2, 4)).toBe(8 + 9 * 7);
  });
});
