import { describe, expect, it } from 'vitest';
import { Meter } from '../../src/background/meter.ts';
import type { TcpInfo } from '../../src/background/tcp-info.ts';

/** A socket with a base RTT of 20 ms and a window of 2000 bytes. `at` reports the fields that have changed. */
function socket(start: Partial<TcpInfo> = {}) {
  const counts = { bytesReceived: 0, bytesSent: 0, lastDataRecv: 0, segmentsOutOfOrder: 0 };
  let info = {
    timestamps: true,
    mss: 1000,
    windowUnit: 128,
    minRtt: 20,
    rcvRtt: 20,
    rcvWnd: 2000,
    rcvSsthresh: 2000,
    ...counts,
    ...start,
  } as TcpInfo;
  const meter = new Meter(0, info);
  return (now: number, changes: Partial<TcpInfo>, unread = 0) => {
    info = { ...info, ...changes };
    return meter.measure(now, info, unread);
  };
}

describe('delay', () => {
  it("is the kernel's own estimate while that can rise", () => {
    const at = socket();
    expect(at(20, { bytesReceived: 2000, rcvRtt: 0 }, 2000)).toMatchObject({
      bytes: 2000,
      rtt: undefined,
      lost: false,
    });
    expect(at(120, { bytesReceived: 4000, rcvRtt: 30 }, 2000)?.rtt).toBe(30);
    expect(at(160, { bytesReceived: 6000, rcvRtt: 32 }, 2000)?.rtt).toBe(46);
    expect(at(130, {})).toBeUndefined();
  });

  it('counts as a new sample when it has moved, or has long stood still', () => {
    const at = socket();
    const fresh = Array.from(
      { length: 10 },
      (_, index) => at(index, { bytesReceived: 1000 * (index + 1), rcvRtt: 18 })?.isFresh,
    );
    expect(fresh.flatMap((each, index) => (each ? index : []))).toEqual([0, 8]);
  });

  it.each([
    ['without timestamps', { timestamps: false }, 0],
    ['on a kernel that does not tell its window', { timestamps: false, rcvWnd: undefined }, 0],
    ['while older data is unread', {}, 50_000],
  ])("is timed from the window's edge %s", (_, start, unread) => {
    const at = socket(start);
    at(10, { bytesReceived: 100_000 }, unread);
    at(20, { bytesReceived: 101_000 }, unread);
    expect(at(21, { bytesReceived: 102_000 }, unread)?.rtt).toBeUndefined();
    expect(at(120, { bytesReceived: 103_000 }, unread)?.rtt).toBe(100);
  });

  it('allows for the rounding that moves the edge of a shrinking window', () => {
    const at = socket({ timestamps: false, rcvWnd: undefined, rcvSsthresh: 3000 });
    at(100, { bytesReceived: 1000, rcvSsthresh: 1000 });
    at(199, { bytesReceived: 2000 });
    at(200, { bytesReceived: 3000 });
    expect(at(201, { bytesReceived: 3100 })?.rtt).toBe(101);
  });

  it("is timed from the edge once the kernel's estimate has stopped moving, as when timestamps are stripped", () => {
    const at = socket();
    const samples = Array.from({ length: 40 }, (_, i) => at(90 * (i + 1), { bytesReceived: 2000 * (i + 1) })?.rtt);
    expect([samples[2], samples.at(-1)]).toEqual([20, 90]);
  });

  it('is neither hidden nor lengthened by looking late', () => {
    const at = socket({ timestamps: false, rcvWnd: 10_000 });
    at(104, { bytesReceived: 9000, lastDataRecv: 44 });
    expect(at(110, { bytesReceived: 12_000, lastDataRecv: 0 })?.rtt).toBeUndefined();
    expect(at(200, { bytesReceived: 19_000, lastDataRecv: 40 })?.rtt).toBe(100);
  });

  it('is never less than the kernel has seen, though we saw the edge move late', () => {
    const at = socket({ timestamps: false });
    at(35, { bytesReceived: 2000 });
    expect(at(40, { bytesReceived: 4000 })?.rtt).toBe(20);
  });

  it.each([
    ['a request', { bytesSent: 100 }],
    ['a repair', { segmentsOutOfOrder: 1 }],
  ])('leaves out the wait for %s', (_, change) => {
    const at = socket({ timestamps: false });
    at(20, { bytesReceived: 2000 });
    expect(at(500, { bytesReceived: 4000, ...change })?.rtt).toBeUndefined();
    expect(at(530, { bytesReceived: 6000 })?.rtt).toBe(30);
  });
});

it('takes a hole that lasts a round trip for loss, and a brief one for reordering', () => {
  const at = socket();
  at(20, { bytesReceived: 1000 });
  expect(at(23, { bytesReceived: 3000, segmentsOutOfOrder: 1 })?.lost).toBe(false);
  expect(at(44, { bytesReceived: 5000, segmentsOutOfOrder: 2 })?.lost).toBe(true);
  expect(at(65, { bytesReceived: 7000 })?.lost).toBe(false);
  // We looked late, and nearly all of this came in order.
  expect(at(150, { bytesReceived: 50_000, segmentsOutOfOrder: 4 })?.lost).toBe(false);
});
