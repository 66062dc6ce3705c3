import { detailsOf, hasPassed } from './report.ts';
import type { Result } from './row.ts';

/** JUnit XML, with a suite for each kernel. */
export function formatJunit(results: readonly Result[]): string {
  const suites = [...new Set(results.map(({ kernel }) => kernel))].flatMap((kernel) => {
    const own = results.filter((result) => result.kernel === kernel);
    return [`  <testsuite name="${escapeXml(kernel)}" ${totals(own)}>`, ...own.flatMap(testCase), '  </testsuite>'];
  });
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="interop" ${totals(results)}>`,
    ...suites,
    '</testsuites>',
    '',
  ].join('\n');
}

function totals(results: readonly Result[]): string {
  const failed = results.filter((result) => !hasPassed(result));
  const seconds = results.reduce((sum, result) => sum + result.seconds, 0);
  return `tests="${results.length}" failures="${failed.length}" time="${seconds.toFixed(3)}"`;
}

function testCase(result: Result): string[] {
  const { row, kernel, seconds, checks, failures } = result;
  const start = `    <testcase classname="${escapeXml(kernel)}" name="${escapeXml(row)}" assertions="${checks}" time="${seconds.toFixed(3)}"`;
  const [first] = failures;
  if (first === undefined) return [`${start}/>`];
  const details = detailsOf(result).join('\n');
  return [
    `${start}>`,
    `      <failure message="${escapeXml(first)}">${escapeXml(details)}</failure>`,
    '    </testcase>',
  ];
}

/** XML 1.0 cannot hold most control characters even as references, and programs print them. */
function escapeXml(text: string): string {
  return text.replace(/[^\P{Cc}\t\n]/gu, '\uFFFD').replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
