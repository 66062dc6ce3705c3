import { expect, test } from 'vitest';
import { encodingOf } from '../../src/text/encoding.ts';

test.each([
  ['a mark, and no ASCII', '\ufeff日本語'],
  ['ASCII', 'rate: 20Mbit'],
  ['one character of ASCII, first', '#日本語の説明'],
  ['mostly ASCII, after a character whose other half is zero', '一.test/big.iso'],
])('UTF-16 is told by %s', (_, text) => {
  expect(encodingOf(Buffer.from(text, 'utf16le'))).toBe('utf-16le');
  expect(encodingOf(Buffer.from(text, 'utf16le').swap16())).toBe('utf-16be');
});

test.each(['', 'a', '\ufeffa', '日本語', `a.test/b1${'\0'.repeat(500)}`])('anything else is UTF-8 (%#)', (text) => {
  expect(encodingOf(Buffer.from(text))).toBe('utf-8');
});
