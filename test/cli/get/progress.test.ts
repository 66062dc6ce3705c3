import { expect, test } from 'vitest';
import { progressLine, progressSentence, RateMeter } from '../../../src/cli/get/progress.ts';

const moment = { bytes: 45e6, total: 1e8, bitsPerSecond: 193e5, secondsLeft: 125, queuingDelay: 14.2, yielding: true };

test('the line never wraps, and says all that matters on a terminal of 60 columns or more', () => {
  for (let columns = 10; columns < 200; columns++) {
    const line = progressLine(moment, columns);
    expect(line.length).toBeLessThan(columns);
    if (columns < 60) continue;
    for (const part of ['45%', '19.3 Mbit/s', '2 min 5 s left', 'queue 14 ms', 'yielding'])
      expect(line).toContain(part);
  }
});

test('a sentence leaves out what is not known', () => {
  expect(progressSentence({ ...moment, total: null, secondsLeft: null, queuingDelay: null, yielding: null })).toBe(
    '45 MB, 19.3 Mbit/s',
  );
});

test('the rate forgets what is older than a few seconds', () => {
  const meter = new RateMeter();
  const rates = Array.from({ length: 16 }, (_, second) => meter.sample(second * 1000, Math.min(second, 10) * 1000));
  expect([rates[0], rates[10], rates[15]]).toEqual([0, 8000, 0]);
});
