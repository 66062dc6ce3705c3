import { bytesOf } from '../http/bytes.ts';

/** The lines of a file that a person wrote, as byte strings. UTF-16 becomes UTF-8; other encodings stay. */
export function linesOf(file: Buffer): string[] {
  const wide = decodeWide(file);
  const bytes = wide === undefined ? file.toString('latin1') : bytesOf(wide);
  // Files that were joined have a byte-order mark each, and some programs pad one with Ctrl-Z or zeros.
  return bytes
    .replaceAll('\xef\xbb\xbf', '')
    .replaceAll('\x1a', '')
    .replaceAll('\0', '')
    .split(/\r*\n|\r/);
}

/** These files are mostly ASCII, so where the zeros fall tells the byte order even without a mark. */
function decodeWide(file: Buffer): string | undefined {
  const start = file.subarray(0, 256);
  const [even = 0, odd = 0] = [0, 1].map(
    (offset) => start.filter((byte, at) => at % 2 === offset && byte === 0).length,
  );
  const mark = start.toString('hex', 0, 2);
  const bigEndian = mark === 'feff' || (mark !== 'fffe' && even > odd);
  if (mark !== 'feff' && mark !== 'fffe' && Math.max(even, odd) <= start.length / 4) return undefined;
  const units = Buffer.from(file.subarray(0, file.length & ~1));
  return (bigEndian ? units.swap16() : units).toString('utf16le');
}
