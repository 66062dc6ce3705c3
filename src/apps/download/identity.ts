import { trimBlanks } from '../http/bytes.ts';
import type { Fields } from '../http/fields.ts';
import type { ResponseHead } from '../http/head.ts';
import type { Identity } from './resume-file.ts';

/** What a 200 or 206 response holds: `identity`'s file, from byte `start` on. */
export interface Content {
  readonly identity: Identity;
  readonly start: number;
}

/** Undefined for an error, and for a 206 that does not say where its bytes belong (RFC 9110 §14.4). */
export function contentOf(response: ResponseHead & { url: URL }, asked: string): Content | undefined {
  const { status, fields, length, url } = response;
  const known = {
    url: asked,
    source: url.origin + url.pathname,
    type: trimBlanks(fields.first('content-type')?.split(';')[0]?.toLowerCase() ?? ''),
    etag: validator(fields.first('etag')),
    lastModified: strongDate(fields),
  };
  if ([200, 201, 203, 204].includes(status)) {
    return { start: 0, identity: { ...known, length: typeof length === 'number' ? length : null } };
  }
  const range = /^(?:bytes[ =:]*)?(\d{1,15})-\d+ ?\/ ?(\d{1,15}|\*)$/i.exec(fields.first('content-range') ?? '');
  if (status !== 206 || !range) return undefined;
  return { start: Number(range[1]), identity: { ...known, length: range[2] === '*' ? null : Number(range[2]) } };
}

function validator(value: string | undefined): string | null {
  return value && /^[ -~\x80-\xff]+$/.test(value) ? value : null;
}

/** RFC 9110 §8.8.2.2: a file can change twice within the second in which it was served. */
function strongDate(fields: Fields): string | null {
  const [date, modified] = [fields.first('date'), validator(fields.first('last-modified'))];
  return date && modified && Date.parse(date) - Date.parse(modified) >= 1000 ? modified : null;
}

/** The value for If-Range, which takes no weak validator (RFC 9110 §13.1.5). */
export function validatorOf({ etag, lastModified }: Identity): string | null {
  return etag?.startsWith('"') ? etag : lastModified;
}

function agree<T>(a: T | null, b: T | null): boolean {
  return a === null || b === null || a === b;
}

function validatorsAgree(before: Identity, now: Identity): boolean {
  return agree(before.etag, now.etag) && agree(before.lastModified, now.lastModified);
}

/**
 * Whether a response may be joined to the bytes held, if the overlap matches too. Some servers honour Range and ignore
 * If-Range, so the answer is checked. Where a checksum will have the last word, only the length must agree.
 */
export function isSameFile(before: Identity, now: Identity, checksummed: boolean): boolean {
  if (checksummed) return agree(before.length, now.length);
  return (
    before.source === now.source &&
    validatorsAgree(before, now) &&
    now.length !== null &&
    agree(before.length, now.length)
  );
}

/** What was downloaded to that name before has nothing to do with what is asked for now. */
export function isOtherDownload(before: Identity, now: Identity): boolean {
  return before.url !== now.url && before.source !== now.source;
}

/**
 * What a response from the first byte is to the bytes held. It is the `file` itself; or `other`, such as a login or
 * error page; or `unproven`, and then it takes their place only by outgrowing them or by its checksum.
 */
export function judge(before: Identity, now: Identity, checksummed: boolean): 'file' | 'unproven' | 'other' {
  const isNewPage = now.type === 'text/html' && before.type !== now.type;
  const sameType = before.type === undefined ? !isNewPage : before.type === now.type;
  const sameLength = now.length !== null && before.length === now.length;
  if (sameLength && (sameType || before.type === undefined)) return 'file';
  if (checksummed) return isNewPage && !sameLength ? 'other' : 'unproven';
  if (isOtherDownload(before, now)) return isNewPage ? 'other' : 'unproven';
  if (!sameType || before.source !== now.source) return 'other';
  // Another length is believed only where the server says that the file has a new version.
  return before.length === null || !validatorsAgree(before, now) ? 'unproven' : 'other';
}
