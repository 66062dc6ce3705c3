/** What tells one version of a remote file from another. */
export interface Identity {
  /** As asked for, without credentials. */
  readonly url: string;
  /** Where the redirects ended, without the query, in which a signature changes at each request. */
  readonly source: string;
  /** The media type, or '' if the server gave none. A resume file may lack it. */
  readonly type?: string | undefined;
  readonly etag: string | null;
  /** Null unless it is old enough to be a strong validator. */
  readonly lastModified: string | null;
  readonly length: number | null;
}

/** The file beside a partial download. docs/cli.md describes each field. */
export interface ResumeRecord extends Identity {
  readonly synced: number;
  readonly boot: string;
}

const VERSION = 1;

export function formatResumeFile(record: ResumeRecord): string {
  const { url, source, type, etag, lastModified, length, synced, boot } = record;
  return `${JSON.stringify({ version: VERSION, url, source, type, etag, lastModified, length, synced, boot }, null, 2)}\n`;
}

/** Never throws. A file from a later release is told from a damaged one, so that its data can be left alone. */
export function parseResumeFile(bytes: Uint8Array): ResumeRecord | 'damaged' | 'newer' {
  let fields: Record<string, unknown>;
  try {
    fields = { ...JSON.parse(new TextDecoder().decode(bytes)) };
  } catch {
    return 'damaged';
  }
  const { version, url, source, type, etag, lastModified, length, synced, boot } = fields;
  if (version !== VERSION) return isCount(version) && version > VERSION ? 'newer' : 'damaged';
  const valid =
    typeof url === 'string' &&
    typeof source === 'string' &&
    (type === undefined || typeof type === 'string') &&
    typeof boot === 'string' &&
    isValidator(etag) &&
    isValidator(lastModified) &&
    (length === null || isCount(length)) &&
    isCount(synced);
  return valid ? { url, source, type, etag, lastModified, length, synced, boot } : 'damaged';
}

function isCount(value: unknown): value is number {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0;
}

/** A validator goes back out in If-Range, so it must be a legal header value. */
function isValidator(value: unknown): value is string | null {
  return value === null || (typeof value === 'string' && /^[\x20-\x7e\x80-\xff]+$/.test(value));
}
