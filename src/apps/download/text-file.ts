import { bytesOf } from '../http/bytes.ts';

/** The lines of a file that a person wrote, as byte strings. UTF-16 becomes UTF-8; other encodings stay. */
export function linesOf(file: Buffer): string[] {
  const wide = decodeWide(file);
  const bytes = wide === undefined ? file.toString('latin1') : bytesOf(wide);
  // Files that were joined have a byte-order mark each, and DOS ends one with Ctrl-Z.
  return bytes
    .replaceAll('\xef\xbb\xbf', '')
    .replaceAll('\x1a', '')
    .split(/\r*\n|\r/);
}

/** These files are mostly ASCII, so where the zeros fall tells the byte order even without a mark. */
function decodeWide(file: Buffer): string | undefined {
  if (file.length < 4 || !file.subarray(0, 256).includes(0)) return undefined;
  const zerosAt = (offset: number) =>
    file.subarray(0, 256).filter((byte, at) => at % 2 === offset && byte === 0).length;
  const bigEndian = zerosAt(0) > zerosAt(1);
  const units = Buffer.from(file.subarray(0, file.length & ~1));
  return (bigEndian ? units.swap16() : units).toString('utf16le');
}
