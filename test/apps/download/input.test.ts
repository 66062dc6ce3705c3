import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readSha256 } from '../../../src/apps/download/checksums.ts';
import { nameFromDisposition, nameFromUrl } from '../../../src/apps/download/file-name.ts';
import { parseHeaders, parseUrl, readCertificates } from '../../../src/apps/download/input.ts';
import { formatResumeFile, parseResumeFile, type ResumeRecord } from '../../../src/apps/download/resume-file.ts';
import { Target } from '../../../src/apps/http/target.ts';
import { temporaryFolder } from '../../support/network-host.ts';

test.each([
  [' HTTPS://Example.org/my file é.iso#top\r\n', 'https://example.org/my%20file%20%C3%A9.iso', 'my file é.iso'],
  ['example.org:8080/100%.txt?x=1', 'http://example.org:8080/100%.txt?x=1', '100%.txt'],
  ['http://[fd00::1]:81/a%2F..%2Fb', 'http://[fd00::1]:81/a%2F..%2Fb', 'b'],
  ['bücher.example', 'http://xn--bcher-kva.example/', undefined],
])('the URL %j', (text, href, name) => {
  const url = parseUrl(text);
  expect([url.href, nameFromUrl(url)]).toEqual([href, name]);
});

test.each([
  ['http://fd00::1/x', /in brackets/],
  ['http://[fe80::1%eth0]/', /zone/],
  ['ftp://ann:secret@example.org/x', /^"ftp:\/\/example.org\/x" is not an HTTP URL/],
  ['ftp://ann:p@ss@example.org/x', /^"ftp:\/\/example.org\/x" is not an HTTP URL/],
  ['ftp://example.org/a@b', /^"ftp:\/\/example.org\/a@b" is not an HTTP URL/],
  ['http://ann:p/ss@example.org/x', /^The password for "http:\/\/example.org\/x" .*%2F/],
  ['ann:p#ss@example.org', /^The password for "example.org" .*%23/],
  ['http:/example.org', /not a URL/],
  ['./file', /not a URL/],
  ['', /not a URL/],
])('%j is refused', (text, message) => {
  expect(() => parseUrl(text)).toThrow(message);
});

test('a long name is cut between characters, and keeps its extension', () => {
  const name = nameFromUrl(parseUrl(`http://h/${'é'.repeat(300)}.iso`)) ?? '';
  expect(name).toMatch(/^é+-[\da-f]{8}\.iso$/);
  expect(Buffer.byteLength(`${name}.ebbtcp.json.new`)).toBeLessThan(256);
});

test.each([
  ['utf8', 'été 日本.txt'],
  ['latin1', 'été.txt'],
] as const)('a name that the server sends in %s', (encoding, name) => {
  const header = Buffer.from(`attachment; filename="${name}"`, encoding).toString('latin1');
  expect(nameFromDisposition(header)).toBe(name);
});

test('checksums as people paste them', () => {
  const sum = 'ab'.repeat(32);
  for (const text of [sum.toUpperCase(), `sha256:${sum}`, `${sum}  big.iso\r\n`]) expect(readSha256(text)).toBe(sum);
  for (const text of [sum.slice(1), `${sum}0`]) expect(() => readSha256(text)).toThrow(/64 hexadecimal/);
});

test('headers', () => {
  expect(parseHeaders(['Cookie: a=1', 'cookie:b=2', 'X-At: 1:2'])).toEqual({ cookie: 'a=1; b=2', 'x-at': '1:2' });
  for (const line of ['no colon', 'A: 1\r\nB: 2']) expect(() => parseHeaders([line])).toThrow(/is not a header/);
  expect(() => parseHeaders(['Range: bytes=5-'])).toThrow(/part of a file/);
});

test('certificates in PEM of any encoding, or DER', () => {
  const path = join(temporaryFolder(), 'ca');
  const certificate = new X509Certificate(rootCertificates[0] ?? '');
  const windows = `\ufeff${certificate.toString().replaceAll('\n', '\r\n')}`;
  for (const bytes of [Buffer.from(windows), Buffer.from(windows, 'utf16le'), certificate.raw]) {
    writeFileSync(path, bytes);
    expect(readCertificates(path)).toEqual([certificate.toString()]);
  }
  writeFileSync(path, 'hello');
  expect(() => readCertificates(path)).toThrow(/holds no valid certificate/);
});

test('a resume file is written as the sample is, and no change to it makes the parser throw', () => {
  const sample = readFileSync(new URL('samples/resume-v1.json', import.meta.url), 'utf8');
  expect(formatResumeFile(parseResumeFile(Buffer.from(sample)) as ResumeRecord)).toBe(sample);
  const fields = JSON.parse(sample);
  const survives = fc.property(fc.constantFrom(...Object.keys(fields)), fc.jsonValue(), (name, value) => {
    const record = parseResumeFile(Buffer.from(JSON.stringify({ ...fields, [name]: value })));
    if (typeof record === 'object') expect(parseResumeFile(Buffer.from(formatResumeFile(record)))).toEqual(record);
  });
  fc.assert(survives, { seed: 1, numRuns: 300 });
});

test.each([
  ["?sig=a'b&c=%zz|{}", "/d/e?sig=a'b&c=%zz|{}"],
  ['../%2e%2e/./a\\b^`"<>?', '/%2e%2e/a\\b^`"<>?'],
  ['//other.test//a b\xe9#c', '//a%20b%E9'],
  ['HTTP://other.test?x', '/?x'],
  ['#top', '/d/e?f'],
])('the reference %j is asked for as %s', (reference, path) => {
  expect(Target.resolve(reference, parseUrl('a.test/d/e?f'))?.path).toBe(path);
});
