import { median } from '../support/statistics.ts';

export interface Effort {
  readonly runs: number;
  /** Of each run. */
  readonly seconds: number;
}

/** One line of the table of targets. */
export interface Outcome {
  readonly work: string;
  readonly result: string;
  readonly target: string;
  /** Undefined if the peer that the target names could not run. */
  readonly met: boolean | undefined;
}

export interface Findings {
  readonly outcomes: readonly Outcome[];
  /** Lines of the table that has each server's own figures. */
  readonly details?: readonly (readonly string[])[];
}

export type Row = (effort: Effort) => Findings | Promise<Findings>;

/** Three significant digits. */
export function figure(value: number): string {
  return value.toLocaleString('en', { minimumSignificantDigits: 3, maximumSignificantDigits: 3 });
}

/** The median, and then the least and the most. */
export function withSpread(values: readonly number[], unit: string): string {
  return `${figure(median(values))} ${unit} (${figure(Math.min(...values))} to ${figure(Math.max(...values))})`;
}

/** `ratio` is NaN if the peer is missing. */
export function compared(work: string, ratio: number, peer: string, bound: '≥' | '≤', limit: number): Outcome {
  const target = `${bound} ${limit.toLocaleString('en', { minimumFractionDigits: 1 })} ×`;
  if (Number.isNaN(ratio)) return { work, result: `no ${peer}`, target, met: undefined };
  return {
    work,
    result: `${ratio.toFixed(2)} × ${peer}`,
    target,
    met: bound === '≥' ? ratio >= limit : ratio <= limit,
  };
}
