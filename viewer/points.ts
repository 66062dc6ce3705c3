import { GAP, type PackedSeries, type Span } from '../src/trace/report/model.ts';

/** A series ready to draw. Times are microseconds of the trace; NaN is a gap. */
export interface Points {
  readonly time: Float64Array;
  readonly value: Float64Array;
  /** Empty, unless each point is a range. */
  readonly length: ArrayLike<number>;
}

export const NO_POINTS: Points = { time: new Float64Array(), value: new Float64Array(), length: [] };

const unpacked = new WeakMap<PackedSeries, Points>();

export function unpack(series: PackedSeries | undefined): Points {
  if (series === undefined) return NO_POINTS;
  let points = unpacked.get(series);
  if (points === undefined) {
    const value = runningSum(series.value).map((each) => (each === GAP ? Number.NaN : each));
    points = { time: runningSum(series.time), value, length: series.length };
    unpacked.set(series, points);
  }
  return points;
}

function runningSum(differences: number[]): Float64Array {
  const sums = new Float64Array(differences);
  for (let index = 1; index < sums.length; index++) sums[index] = at(sums, index) + at(sums, index - 1);
  return sums;
}

export function at(column: ArrayLike<number>, index: number): number {
  return column[index] ?? Number.NaN;
}

/** The index of the last point at or before `time`, or -1. */
export function indexAt(points: Points, time: number): number {
  let [low, high] = [0, points.time.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (at(points.time, middle) <= time) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** The points, each moved up or down by the value that `other` has at its time. */
export function shifted(points: Points, other: Points, sign: 1 | -1): Points {
  let index = -1;
  const value = points.value.map((each, position) => {
    while (at(other.time, index + 1) <= at(points.time, position)) index++;
    return each + sign * (other.value[index] ?? 0);
  });
  return { ...points, value };
}

/** The sum of two step functions, such as an ACK number and a window. */
export function sumOfSteps(a: Points, b: Points): Points {
  const time = new Float64Array(a.time.length + b.time.length);
  time.set(a.time);
  time.set(b.time, a.time.length);
  const zero = { time: time.sort(), value: new Float64Array(time.length), length: [] };
  return shifted(shifted(zero, a, 1), b, 1);
}

export function quantile(points: Points, fraction: number): number {
  return at(points.value.toSorted(), Math.floor(fraction * (points.value.length - 1)));
}

const RATE_SAMPLES = 400;

/**
 * Bits a second across `view`, from a running total of bytes, each averaged over `window` microseconds. The window
 * stays within the flow's life, or its rate would seem to fade in and out.
 */
export function rateOf(total: Points, view: Span, window: number): Points {
  const [first, last] = [at(total.time, 0), at(total.time, total.time.length - 1)];
  const [start, end] = [Math.max(view.start, first), Math.min(view.end, last)];
  if (!(start < end)) return NO_POINTS;
  const width = Math.min(window, last - first);
  const time = Float64Array.from({ length: RATE_SAMPLES + 1 }, (_, i) => start + ((end - start) * i) / RATE_SAMPLES);
  const value = time.map((middle) => {
    const from = Math.max(first, Math.min(middle - width / 2, last - width));
    return ((totalAt(total, from + width) - totalAt(total, from)) * 8e6) / width;
  });
  return { time, value, length: [] };
}

/** Interpolates, so that a slow flow's rate does not flicker with the count of packets in the window. */
function totalAt(total: Points, time: number): number {
  const index = indexAt(total, time);
  const fraction = (time - at(total.time, index)) / (at(total.time, index + 1) - at(total.time, index));
  return at(total.value, index) + (fraction * (at(total.value, index + 1) - at(total.value, index)) || 0);
}
