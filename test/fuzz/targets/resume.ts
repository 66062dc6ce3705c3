// What the downloader parses itself: the file beside a partial download, and a server's Content-Range and file name.
import assert from 'node:assert/strict';
import { validateHeaderValue } from 'node:http';
import { nameFromDisposition, nameFromUrl } from '../../../src/apps/download/file-name.ts';
import { contentOf, validatorOf } from '../../../src/apps/download/identity.ts';
import { formatResumeFile, parseResumeFile } from '../../../src/apps/download/resume-file.ts';
import { Fields } from '../../../src/apps/http/fields.ts';

const URL_TEXT = 'http://192.0.2.1/';

export function fuzz(data: Buffer): void {
  const record = parseResumeFile(data);
  if (typeof record === 'object') {
    const again = parseResumeFile(Buffer.from(formatResumeFile(record)));
    assert.equal(JSON.stringify(again), JSON.stringify(record));
    validateHeaderValue('If-Range', validatorOf(record) ?? 'none');
  }

  const text = data.toString('latin1');
  const head = { version: '1.1', status: 206, reason: '', length: 'close' } as const;
  const fields = new Fields([['Content-Range', text]]);
  const content = contentOf({ ...head, fields, url: new URL(URL_TEXT) }, URL_TEXT);
  assert(content === undefined || (Number.isSafeInteger(content.start) && content.start >= 0));
  for (const name of [nameFromDisposition(text), nameFromUrl(new URL(URL_TEXT + text))]) {
    if (name === undefined) continue;
    assert.doesNotMatch(name, /^$|^[.-]|[/\\\p{Cc}]/u);
    assert(Buffer.byteLength(name) <= 255);
  }
}

export function seeds(): Buffer[] {
  const identity = { source: URL_TEXT, etag: '"abc"', lastModified: 'Thu, 01 Jan 2026 00:00:00 GMT', length: 100 };
  const file = formatResumeFile({ ...identity, url: URL_TEXT, synced: 10, boot: 'b' });
  const headers = ['bytes 10-99/100', `attachment; filename="a.iso"; filename*=UTF-8''..%2f%c3%a9.iso`];
  return [file, ...headers].map((text) => Buffer.from(text));
}
