import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { extname } from 'node:path';
import { unescape as decodeLeniently } from 'node:querystring';
import { parse as parseDisposition } from 'content-disposition';

/** Leaves room for our suffixes within the usual limit of 255 bytes. */
const MAX_NAME_BYTES = 230;

export function nameFromUrl(url: URL): string | undefined {
  return safeName(decodeLeniently(url.pathname.slice(url.pathname.lastIndexOf('/') + 1)));
}

export function nameFromDisposition(header: string | undefined): string | undefined {
  if (!header) return undefined;
  // Node reads header bytes as Latin-1, but many servers send a name in plain UTF-8.
  const bytes = Buffer.from(header, 'latin1');
  const name = parseDisposition(isUtf8(bytes) ? bytes.toString() : header).parameters.filename;
  return name ? safeName(name) : undefined;
}

/** RFC 6266 §4.3: no folder, no hidden file, nothing that a terminal or a command would act on. */
function safeName(name: string): string | undefined {
  const last = name.split(/[/\\]/).at(-1) ?? '';
  const plain = last.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '_').replace(/^[\s.~-]+|\s+$/g, '');
  // Nor may it pose as the partial file or the resume file of a download.
  return plain === '' ? undefined : shortened(plain.replace(/\.ebbtcp\./g, '_ebbtcp.'));
}

/** Cuts a long name, keeping its extension and keeping it distinct from others that start alike. */
export function shortened(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  const ending = `-${createHash('sha256').update(name).digest('hex').slice(0, 8)}${extname(name).slice(0, 10)}`;
  const room = new Uint8Array(MAX_NAME_BYTES - Buffer.byteLength(ending));
  return name.slice(0, new TextEncoder().encodeInto(name, room).read) + ending;
}
