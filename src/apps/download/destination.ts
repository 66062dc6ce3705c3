import { createWriteStream, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { FileNames, nameFromUrl } from './file-name.ts';
import { publicUrl } from './input.ts';
import { PartialFile } from './partial-file.ts';
import { type Sink, StreamSink } from './sink.ts';

/** A stream must be done with each buffer by the time that it calls back. */
export type Destination =
  | { readonly kind: 'file' | 'device'; readonly path: string }
  | { readonly kind: 'folder'; readonly path: string; readonly names: FileNames }
  | { readonly kind: 'stream'; readonly stream: Writable };

/** What the value of `-o` means. */
export function parseDestination(output = '.'): Destination {
  if (output === '-' || output === '/dev/stdout') return { kind: 'stream', stream: process.stdout };
  const folder = { kind: 'folder', path: output, names: new FileNames() } as const;
  try {
    const existing = statSync(output);
    // Renaming a finished download over /dev/null or a named pipe would destroy it.
    return existing.isDirectory() ? folder : { kind: existing.isFile() ? 'file' : 'device', path: output };
  } catch {
    return output.endsWith('/') ? folder : { kind: 'file', path: output };
  }
}

/** Where the URL's file goes, given the name that the server suggests. Undefined unless it becomes a file. */
export function pathFor(destination: Destination, url: URL, suggested?: string): string | undefined {
  if (destination.kind !== 'folder') return destination.kind === 'file' ? destination.path : undefined;
  return join(destination.path, destination.names.claim(suggested ?? nameFromUrl(url) ?? 'index.html', publicUrl(url)));
}

export async function openSink(
  url: URL,
  destination: Destination,
  options: { hashed: boolean; notice(message: string): void },
): Promise<Sink> {
  if (destination.kind === 'stream') return new StreamSink(destination.stream, 'standard output', options.hashed);
  const path = pathFor(destination, url);
  if (path !== undefined) return PartialFile.open({ ...options, path });
  return new StreamSink(createWriteStream(destination.path), destination.path, options.hashed);
}
