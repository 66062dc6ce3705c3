import { readFileSync, statSync } from 'node:fs';
import { FileError } from '../trace/file-error.ts';
import { decode, NOT_TEXT, tidy } from './text.ts';

const LARGEST_FILE = 100_000_000;

interface Entry {
  readonly value: number;
  /** Where it stands, for errors. */
  place(): string;
}

/** The times of a rate file, given its path or its numbers. */
export function readRates(source: unknown): number[] {
  const entries = read(source, 'a time in milliseconds at which 1500 bytes may pass');
  const times = entries.map(({ value }) => value);
  const back = entries.find(({ value }, index) => value < (times[index - 1] ?? 0));
  if (back) throw new Error(`${back.place()}: ${back.value} is earlier than the time before it. Sort the times.`);
  const [first, last] = [entries[0], entries.at(-1)];
  if (last?.value === 0) throw new Error(`${last.place()}: The last time is the recording's length, and cannot be 0.`);
  if (first && last && first.value > 1000 * (last.value - first.value) && first.value > 1e6) {
    throw new Error(`${first.place()}: ${first.value} looks like a date. Count from the start of the recording.`);
  }
  return times;
}

/** The delays of a delay file, given its path or its numbers. */
export function readDelays(source: unknown): number[] {
  return read(source, 'the delay one way, in milliseconds').map(({ value }) => value);
}

function read(source: unknown, meaning: string): Entry[] {
  const entry = (text: string, place: () => string): Entry => {
    if (/^\+?(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)?$/i.test(text)) return { value: Number(text), place };
    throw new Error(`${place()}: ${JSON.stringify(text.slice(0, 40))} is not a number of 0 or more. Give ${meaning}.`);
  };
  if (Array.isArray(source)) return source.map((value, index) => entry(String(value), () => `number ${index + 1}`));
  if (typeof source !== 'string') throw new Error('The path of a file is expected here.');
  const text = decode(load(source));
  if (text === undefined) throw new Error(`${source}: ${NOT_TEXT}`);
  const entries = tidy(text)
    .split('\n')
    .flatMap((line, index) => {
      const content = line.replace(/#.*/, '').trim();
      return content === '' ? [] : entry(content, () => `${source}:${index + 1}`);
    });
  if (entries.length === 0) throw new Error(`${source} is empty. Each line should hold ${meaning}.`);
  return entries;
}

function load(path: string): Buffer {
  try {
    const stats = statSync(path);
    // It may be read more than once, which a pipe does not allow.
    if (!stats.isFile() && !stats.isDirectory()) throw new Error('it is not a regular file. Save it to one');
    if (stats.size > LARGEST_FILE) throw new Error('it is over 100 MB. Cut it shorter, as a recording repeats');
    return readFileSync(path);
  } catch (cause) {
    throw new FileError(`Cannot read ${path}`, cause);
  }
}
