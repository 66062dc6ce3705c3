import type { Result } from './row.ts';

export function hasPassed({ failures }: Result): boolean {
  return failures.length === 0;
}

/** What failed, and where the evidence is. */
export function detailsOf({ failures, evidence }: Result): string[] {
  return [...failures, ...(evidence ? [`Capture and trace: ${evidence}`] : [])];
}

/** What is printed as each row ends. */
export function formatResult(result: Result): string {
  const { row, kernel, seconds, checks } = result;
  const heading = `${hasPassed(result) ? 'pass' : 'FAIL'}  ${kernel}  ${row}  (${checks} checks, ${seconds.toFixed(1)} s)`;
  return [heading, ...detailsOf(result)].join('\n').replaceAll('\n', '\n      ');
}

/** A line for each row and a column for each kernel, the first line being the heading. */
export function tabulate(results: readonly Result[]): string[][] {
  const kernels = [...new Set(results.map(({ kernel }) => kernel))];
  const cell = (row: string, kernel: string) => {
    const own = results.filter((result) => result.row === row && result.kernel === kernel);
    return own.length === 0 ? 'n/a' : own.every(hasPassed) ? 'pass' : 'FAIL';
  };
  const rows = [...new Set(results.map(({ row }) => row))].sort();
  return [['Row', ...kernels], ...rows.map((row) => [row, ...kernels.map((kernel) => cell(row, kernel))])];
}
