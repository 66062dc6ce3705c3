import { createHash } from 'node:crypto';
import { extname } from 'node:path';
import { parse as parseDisposition } from 'content-disposition';
import { percentDecode, textOf } from '../http/bytes.ts';

/** Leaves room for our suffixes within the usual limit of 255 bytes. */
const MAX_NAME_BYTES = 230;

/** The names that one run has given out in a folder. As in wget, a second URL that wants `a` gets `a.1`. */
export class FileNames {
  readonly #owners = new Map<string, string>();

  claim(wanted: string, url: string): string {
    let name = wanted;
    for (let number = 1; (this.#owners.get(name) ?? url) !== url; number++) name = `${wanted}.${number}`;
    this.#owners.set(name, url);
    return name;
  }
}

export function nameFromUrl(url: URL): string | undefined {
  return safeName(textOf(percentDecode(url.pathname.slice(url.pathname.lastIndexOf('/') + 1))));
}

export function nameFromDisposition(header: string | undefined): string | undefined {
  if (!header) return undefined;
  // Many servers send a name in plain UTF-8.
  const name = parseDisposition(textOf(header)).parameters.filename;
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
