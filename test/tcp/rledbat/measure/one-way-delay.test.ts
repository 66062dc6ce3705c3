import { describe, expect, it } from 'vitest';
import { OneWayDelay } from '../../../../src/tcp/rledbat/measure/one-way-delay.ts';

const EACH_WAY = 15;

/** Exchanges an ACK and its echo every few milliseconds. Returns the meter, and the last delay that it gave. */
function run(hz: number, ppm: number, seconds: number, queue = (_time: number) => 0, backQueue = (_time: number) => 0) {
  const meter = new OneWayDelay();
  let delay = Number.NaN;
  for (let sent = 0; sent < seconds * 1000; sent += 3.37) {
    const stamped = sent + EACH_WAY + backQueue(sent);
    const arrival = stamped + EACH_WAY + queue(sent);
    // The clock wraps after a second.
    meter.advance(Math.floor((stamped / 1000 - 1) * hz * (1 + ppm / 1e6)) >>> 0);
    meter.calibrate(sent, arrival);
    delay = meter.delay(arrival);
  }
  return { meter, delay };
}

describe('one-way delay (RFC 9840 §4.2.2)', () => {
  it.each([1, 2, 10, 100, 250, 300, 1000, 1_000_000])('finds a %d Hz clock behind a changing queue', (hz) => {
    const { meter } = run(hz, 200, hz < 100 ? 15 : 2, (time) => 50 + 50 * Math.sin(time / 300));
    expect(meter.tick).toBeCloseTo(1000 / hz, 6);
  });

  it.each([128, 977])('finds the unusual rate of %d Hz in the end', (hz) => {
    expect((run(hz, 0, 200).meter.tick * hz) / 1000).toBeCloseTo(1, 3);
  });

  it('gives no delay before it knows the unit', () => {
    expect(run(1000, 0, 0.03).delay).toBe(Infinity);
    expect(run(100, 0, 0.1).delay).toBe(Infinity);
  });

  it('knows a clock of milliseconds by the second round trip', () => {
    expect(run(1000, 0, 0.05).meter.tick).toBe(1);
  });

  it.each([-200, 0, 200])('finds %d ppm of skew while the queue grows just as slowly', (ppm) => {
    const { meter, delay } = run(1000, ppm, 300, (time) => time * 100e-6);
    expect(Math.abs(meter.skew * 1e6 - ppm)).toBeLessThan(5);
    expect(Math.abs(delay - (2 * EACH_WAY + 30.5))).toBeLessThan(1);
  });

  it('takes a queue on the way back neither for skew nor for delay', () => {
    const { meter, delay } = run(1000, 100, 80, undefined, (time) => Math.max(0, time - 50_000) / 300);
    expect(Math.abs(meter.skew * 1e6 - 100)).toBeLessThan(10);
    expect(Math.abs(delay - (2 * EACH_WAY + 0.5))).toBeLessThan(1);
  });
});
