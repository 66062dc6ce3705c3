import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { type Checksums, readSha256 } from '../../../src/apps/download/checksums.ts';
import { parseUrlList } from '../../../src/apps/download/url-list.ts';
import { temporaryFolder } from '../../support/network-host.ts';

const SAVED_AS: [string, (text: string) => Buffer][] = [
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-8 with a mark and CRLF', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
  ['UTF-8 with padding', (text) => Buffer.from(`${text}\0\0\x1a`)],
  ['CR alone', (text) => Buffer.from(text.replaceAll('\n', '\r'))],
  ['UTF-16LE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16LE without a mark', (text) => Buffer.from(text, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
];

test.each(SAVED_AS)('a list of URLs in %s', (_, save) => {
  const list = save('# mirrors\n\n  http://a.test/voilà \n"http://a.test/b c#top"\na.test/d?e=\'  # the last');
  expect(parseUrlList(list, 'list').map(({ path }) => path)).toEqual(['/voil%C3%A0', '/b%20c', "/d?e='"]);
});

test('a list in another encoding keeps its bytes, and a bad line is named', () => {
  expect(parseUrlList(Buffer.from('a.test/é', 'latin1'), 'list')[0]?.path).toBe('/%E9');
  expect(() => parseUrlList(Buffer.from('a.test\n\nftp://b'), 'list')).toThrow(/^Line 3 of list: "ftp:/);
});

const [one, two, three] = ['1', 'a', '3'].map((digit) => digit.repeat(64)) as [string, string, string];

function sums(bytes: Buffer | string): string | Checksums {
  const path = join(temporaryFolder(), 'SHA256SUMS');
  writeFileSync(path, bytes);
  return readSha256(path);
}

test.each(SAVED_AS)('a file of sums in %s', (_, save) => {
  const text = `-----BEGIN PGP SIGNED MESSAGE-----\n${one}  é 1.iso\n${two.toUpperCase()} *./x/b\nSHA256 (y/x/b) = ${three}\n`;
  const sumOf = sums(save(text)) as Checksums;
  expect(['/pub/é 1.iso', '/x/b', '/y/x/b', '/c'].map(sumOf)).toEqual([one, two, three, undefined]);
  expect(() => sumOf('/b')).toThrow(/several sums for b/);
});

test('a file with only a sum stands for that sum, and one with none is refused', () => {
  expect(sums(`${one}\n`)).toBe(one);
  expect(() => sums(`${'1'.repeat(32)}  a.iso\n`)).toThrow(/holds no SHA-256 sum/);
});
