import { trimBlanks } from './bytes.ts';
import { cutShort, Malformed } from './errors.ts';
import { Fields } from './fields.ts';
import type { Wire } from './wire.ts';

// Node's parser does not serve here, even in its lenient mode: it refuses a repeated Content-Length and a URL with
// raw UTF-8, and it copies every byte of a body.

interface Head {
  readonly version: string;
  readonly fields: Fields;
  /** Bytes, or what ends the body instead. */
  readonly length: number | 'chunked' | 'close';
}

export interface RequestHead extends Head {
  readonly method: string;
  readonly target: string;
}

export interface ResponseHead extends Head {
  readonly status: number;
  readonly reason: string;
}

/** As in curl. */
const MAX_RESPONSE_HEAD = 300 * 1024;
const REQUEST_LINE = /^([\w!#$%&'*+.^`|~-]+) ([!-~\x80-\xff]+) HTTP\/(1\.[01])\r\n$/;
const FIELD_LINE = /^([\w!#$%&'*+.^`|~-]+):([^\r\n\0]*)\r\n$/;
const STATUS_LINE = /^[ \t]*HTTP\/(\d(?:\.\d)?)[ \t]+([1-9]\d\d)(?!\d)(.*)$/is;

/** Returns a function that reads the next line with its end, until `limit` bytes have been read. */
function lineReader(wire: Wire, limit: number): () => Promise<string> {
  let left = limit;
  return async () => {
    let line = '';
    while (!line.endsWith('\n')) {
      const bytes = await wire.read();
      if (!bytes) return line;
      const length = bytes.indexOf('\n') + 1 || bytes.length;
      left -= length;
      if (left < 0) throw new Malformed(`its head is longer than ${limit} bytes`, 431);
      line += bytes.toString('latin1', 0, length);
      wire.unread(bytes.length - length);
    }
    return line;
  };
}

/** Strict, so that no server behind us can see other requests than we did (RFC 9112 §11.2). Undefined at the end. */
export async function readRequestHead(wire: Wire, limit: number): Promise<RequestHead | undefined> {
  const nextLine = lineReader(wire, limit);
  let line = await nextLine();
  while (line === '\r\n') line = await nextLine();
  if (line === '') return undefined;
  const [, method, target, version] = REQUEST_LINE.exec(line) ?? [];
  if (!method || !target || !version) throw new Malformed('its first line is no request line');
  const list: [string, string][] = [];
  for (line = await nextLine(); line !== '\r\n'; line = await nextLine()) {
    const [, name, value = ''] = FIELD_LINE.exec(line) ?? [];
    if (!name) throw new Malformed('a line of its head is no field');
    list.push([name, trimBlanks(value)]);
  }
  const fields = new Fields(list);
  return { method, target, version, fields, length: requestLength(fields, version) };
}

/** RFC 9112 §6.1 and §6.3 */
function requestLength(fields: Fields, version: string): Head['length'] {
  const codings = fields.all('transfer-encoding');
  const lengths = fields.all('content-length');
  if (codings.length === 0 && /^\d{1,15}$|^$/.test(lengths.join()) && lengths[0] !== '') return Number(lengths[0] ?? 0);
  if (lengths.length === 0 && version === '1.1' && /^chunked$/i.test(codings.join())) return 'chunked';
  throw new Malformed('its length is in doubt');
}

/** Lenient, as curl is. It passes over interim responses, after showing each to `onInterim`. */
export async function readResponseHead(
  wire: Wire,
  method: string,
  onInterim?: (head: ResponseHead) => unknown,
): Promise<ResponseHead> {
  const rawLine = lineReader(wire, MAX_RESPONSE_HEAD);
  const nextLine = async () => {
    const line = await rawLine();
    if (!line.endsWith('\n')) throw cutShort();
    // RFC 9110 §5.5: a recipient of ours might take these for the end of the line.
    return line.replace(/\r{0,2}\n$/, '').replace(/[\r\0]/g, ' ');
  };
  await expectHttp(wire);
  for (;;) {
    let line = await nextLine();
    while (line === '') line = await nextLine();
    const [, version, digits, reason = ''] = STATUS_LINE.exec(line) ?? [];
    if (!version) throw new Malformed('its first line is no status line');
    const list: [string, string][] = [];
    for (line = await nextLine(); line !== ''; line = await nextLine()) addField(list, line);
    const [status, fields] = [Number(digits), new Fields(list)];
    if (status === 101) throw new Malformed('it switches protocols unasked');
    const head = {
      version,
      status,
      reason: trimBlanks(reason),
      fields,
      length: responseLength(method, status, fields),
    };
    if (status >= 200) return head;
    await onInterim?.(head);
  }
}

/** Another protocol may never send the end of a line. */
async function expectHttp(wire: Wire): Promise<void> {
  const bytes = await wire.read();
  if (!bytes) return;
  wire.unread(bytes.length);
  const start = bytes
    .toString('latin1', 0, 5)
    .replace(/^[ \t\r\n\0]+/, '')
    .toUpperCase();
  if (!'HTTP/'.startsWith(start)) throw new Malformed('it does not start with "HTTP/"');
}

/** Unfolds (RFC 9112 §5.2), drops a space before the colon (§5.1), and ignores a line that is no field. */
function addField(list: [string, string][], line: string): void {
  const previous = list.at(-1);
  const colon = line.indexOf(':');
  const name = trimBlanks(line.slice(0, Math.max(colon, 0)));
  if (previous && /^[ \t]/.test(line)) previous[1] += `${previous[1] && ' '}${trimBlanks(line)}`;
  else if (name) list.push([name, trimBlanks(line.slice(colon + 1))]);
}

/** RFC 9112 §6.3 */
function responseLength(method: string, status: number, fields: Fields): Head['length'] {
  if (method === 'HEAD' || method === 'CONNECT' || status < 200 || status === 204 || status === 304) return 0;
  const codings = transferCodings(fields);
  if (codings.length > 0) return codings.includes('chunked') ? 'chunked' : 'close';
  // Of 1.048576e+06, parseInt alone would read the 1.
  const count = (text: string) => (/^\+?\d+[; \t]*$/.test(text) ? Number.parseInt(text, 10) : Number.NaN);
  const lengths = new Set(fields.tokens('content-length').map(count));
  const [length] = lengths;
  if (length === undefined) return 'close';
  // With the wrong one of two lengths, part of a file would pass for the whole.
  if (lengths.size > 1 || !(length >= 0)) throw new Malformed('its Content-Length is not one number');
  return Number.isSafeInteger(length) ? length : 'close';
}

export function transferCodings(fields: Fields): string[] {
  return fields.tokens('transfer-encoding').filter((coding) => coding !== 'identity');
}

/** Whether the sender will use the connection for another message (RFC 9112 §9.3). */
export function persists({ version, fields, length }: Head): boolean {
  const options = [...fields.tokens('connection'), ...fields.tokens('proxy-connection')];
  return length !== 'close' && !options.includes('close') && (version === '1.1' || options.includes('keep-alive'));
}
