import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { parseScenario, simulate } from '../../src/sim/index.ts';
import { readDelays, readRates } from '../../src/sim/recording-file.ts';

const folder = mkdtempSync(join(tmpdir(), 'ebbtcp-'));
afterAll(() => rmSync(folder, { recursive: true }));

function file(content: string | Buffer): string {
  writeFileSync(join(folder, 'link.down'), content);
  return join(folder, 'link.down');
}

test.each([
  ['plain lines', '1\n2.5\n4\n'],
  ['CRLF, a mark, blank lines and comments', '\ufeff# my link\r\n1\r\n\r\n 2.5 # slow\r\n4'],
  ['UTF-16', Buffer.from('\ufeff1\n2.5\n4\n', 'utf16le')],
])('a recording is read from %s', (_name, content) => {
  expect(readRates(file(content))).toEqual([1, 2.5, 4]);
  expect(readDelays(file(content))).toEqual([1, 2.5, 4]);
});

test.each([
  ['1\n\n2,5\n', /link.down:3: "2,5" is not a number/],
  ['1\n-2\n', /link.down:2: "-2" is not a number of 0 or more/],
  ['5\n7\n6\n', /link.down:3: 6 is earlier than the time before it/],
  ['0\n0\n', /link.down:2: The last time/],
  ['1766000000000\n1766000000900\n', /link.down:1: .* looks like a date/],
  ['# nothing\n', /link.down is empty/],
])('the rate file %j is refused', (content, message) => {
  expect(() => readRates(file(content))).toThrow(message);
});

test('a path that is no file is refused', () => {
  expect(() => readRates(join(folder, 'absent'))).toThrow(/no such file/);
  expect(() => readRates(folder)).toThrow(/is a directory/);
  expect(() => readRates('/dev/zero')).toThrow(/not a regular file/);
});

test('a scenario finds its recording beside it, and runs at its rate', () => {
  file('1\n2\n4\n');
  const text = 'duration: 5s\npath: { rateFile: link.down, rtt: 10ms }\nflows: [{}]';
  const [flow] = simulate(parseScenario(text, join(folder, 'mine.yaml'))).flows;
  expect((flow?.goodput ?? 0) / (9e6 * (1448 / 1500))).toBeCloseTo(1, 1);
});
