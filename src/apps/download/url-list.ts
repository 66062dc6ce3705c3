import { isUtf8 } from 'node:buffer';
import { percentEncode, textOf } from '../http/bytes.ts';
import type { Target } from '../http/target.ts';
import { DownloadError } from './errors.ts';
import { parseUrl } from './input.ts';
import { linesOf } from './text-file.ts';

/** One URL a line. A `#` at the start of a line, or after a space, begins a comment. */
export function parseUrlList(file: Buffer, name: string): Target[] {
  return linesOf(file).flatMap((line, at) => {
    // Bytes in an unknown encoding go to the server as they are.
    const text = isUtf8(Buffer.from(line, 'latin1')) ? textOf(line) : percentEncode(line, /[\x80-\xff]/g);
    const entry = text
      .replace(/(^|\s)#.*/s, '')
      .trim()
      .replace(/^(["'])(.*)\1$/, '$2');
    try {
      return entry === '' ? [] : [parseUrl(entry)];
    } catch (error) {
      const { problem, remedy } = error as DownloadError;
      throw new DownloadError('usage', `Line ${at + 1} of ${name}: ${problem}`, remedy);
    }
  });
}
