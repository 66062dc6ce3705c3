import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { textOf } from '../http/bytes.ts';
import { DownloadError } from './errors.ts';
import { readInput } from './input.ts';
import { linesOf } from './text-file.ts';

/** The sum of the file with this path or name, if it is listed. */
export type Checksums = (path: string) => string | undefined;

const GNU_LINE = /^\\?(?:sha-?256[:=]\s*)?(?<sum>[\da-f]{64})(?:\s+\*?(?<name>.*))?$/is;
const BSD_LINE = /^\\?SHA-?2?-?256 ?\((?<name>.*)\) ?= ?(?<sum>[\da-f]{64})$/is;

/** The value of --sha256: one sum as people paste it, or a file of sums as sha256sum writes it. */
export function readSha256(value: string): string | Checksums {
  const given = parseLine(value);
  if (given) return given.sum;
  if (!existsSync(value)) {
    const remedy = 'give --sha256 its 64 hexadecimal digits, or a file such as SHA256SUMS';
    throw new DownloadError('usage', `${JSON.stringify(value)} is neither a SHA-256 sum nor a file`, remedy);
  }
  // Other lines may be comments, other kinds of sum, or a PGP signature.
  const entries = linesOf(readInput(value, '--sha256')).flatMap((line) => parseLine(textOf(line)) ?? []);
  const [first] = entries;
  if (!first)
    throw new DownloadError('usage', `${value} holds no SHA-256 sum`, 'give --sha256 the output of sha256sum');
  return entries.length === 1 && ['', '-'].includes(first.name) ? first.sum : (path) => lookUp(entries, path, value);
}

interface Entry {
  readonly sum: string;
  readonly name: string;
}

function parseLine(line: string): Entry | undefined {
  const text = line.trim();
  const { sum, name = '' } = (GNU_LINE.exec(text) ?? BSD_LINE.exec(text))?.groups ?? {};
  return sum
    ? {
        sum: sum.toLowerCase(),
        name: name
          .normalize()
          .replace(/\\+/g, '/')
          .replace(/^\.?\//, ''),
      }
    : undefined;
}

/** Folders count only where several entries have the name; then the longest that ends the path is meant. */
function lookUp(entries: Entry[], given: string, file: string): string | undefined {
  const path = `/${given.normalize()}`;
  const named = entries.filter(({ name }) => name !== '' && basename(name) === basename(path));
  const ending = named.filter(({ name }) => path.endsWith(`/${name}`));
  const longest = Math.max(...ending.map(({ name }) => name.length));
  const meant = ending.length > 0 ? ending.filter(({ name }) => name.length === longest) : named;
  const [sum, other] = new Set(meant.map((entry) => entry.sum));
  if (!other) return sum;
  throw new DownloadError('checksum', `${file} has several sums for ${basename(path)}`, 'give --sha256 the right one');
}
