import { encodingOf } from '../../text/encoding.ts';
import { bytesOf } from '../http/bytes.ts';

/** The lines of a file that a person wrote, as byte strings. UTF-16 becomes UTF-8; other encodings stay. */
export function linesOf(file: Buffer): string[] {
  const encoding = encodingOf(file);
  const bytes =
    encoding === 'utf-8'
      ? file.toString('latin1')
      : bytesOf(new TextDecoder(encoding).decode(file.subarray(0, file.length & ~1)));
  // Files that were joined have a byte-order mark each, and some programs pad one with Ctrl-Z or zeros.
  return bytes
    .replaceAll('\xef\xbb\xbf', '')
    .replaceAll('\x1a', '')
    .replaceAll('\0', '')
    .split(/\r*\n|\r/);
}
