import { createHash } from 'node:crypto';
import { constants, type FileHandle, open } from 'node:fs/promises';
import type { Identity } from './resume-file.ts';

// What can be told of a file that is there already.

/** Microseconds. */
const STAMP_PERIOD = 100_000;
const BLOCK = 1024 * 1024;
const MARKUP = /<(!doctype html|html|head|body|title|meta|script|form|h1|p)[\s>]/i;

function stampOf({ url, type, etag, lastModified }: Identity, size: number): number {
  const facts = JSON.stringify([url, type, etag ?? lastModified, size]);
  return createHash('sha256').update(facts).digest().readUInt32BE() % STAMP_PERIOD;
}

/**
 * Marks a file as this download's, in the last five digits of its time of modification. That leaves nothing beside it,
 * and any change to the file wipes it. A file system that cannot keep it only costs a later run a comparison.
 */
export async function stamp(file: FileHandle, identity: Identity, size: number): Promise<void> {
  const now = Date.now() * 1000;
  const microseconds = now - ((now - stampOf(identity, size)) % STAMP_PERIOD);
  await file.utimes(now / 1e6, (microseconds + 0.5) / 1e6).catch(() => {});
}

/** Whether the file at `path` is what the server offers: by its stamp, or else byte for byte. */
export function isCopyOf(path: string, identity: Identity, body: AsyncIterable<Buffer>): Promise<boolean> {
  return withFile(path, async (file) => {
    const stats = await file.stat({ bigint: true });
    const size = Number(stats.size);
    if (size !== (identity.length ?? size)) return false;
    if (Number(stats.mtimeNs / 1000n) % STAMP_PERIOD === stampOf(identity, size)) return true;
    const ours = Buffer.allocUnsafe(BLOCK);
    let position = 0;
    for await (const theirs of body) {
      const { bytesRead } = await file.read(ours, 0, theirs.length, position);
      if (!theirs.equals(ours.subarray(0, bytesRead))) return false;
      position += bytesRead;
    }
    return position === size;
  });
}

export function sha256Of(path: string): Promise<string> {
  return withFile(path, async (file) => {
    const hash = createHash('sha256');
    for await (const block of blocksOf(file, 0)) hash.update(block);
    return hash.digest('hex');
  });
}

/** Each block is overwritten by the next. */
export async function* blocksOf(file: FileHandle, start: number): AsyncGenerator<Buffer> {
  const block = Buffer.allocUnsafe(BLOCK);
  for (let position = start; ; ) {
    const { bytesRead } = await file.read(block, 0, BLOCK, position);
    if (bytesRead === 0) return;
    position += bytesRead;
    yield block.subarray(0, bytesRead);
  }
}

/** Whether `fresh` looks like a login or error page in the place of `old`. Servers label types too badly to go by. */
export async function looksLikeErrorPage(fresh: string, old: string): Promise<boolean> {
  const [now, before] = await Promise.all([sniff(fresh), sniff(old).catch(() => undefined)]);
  if (!before?.size) return false;
  if (now.size === 0) return true;
  if (now.kind === 'page') return before.kind !== 'page';
  const isPlainer = now.kind === 'text' ? before.kind === 'data' : now.kind === 'json' && before.kind !== 'json';
  return isPlainer && now.size < before.size;
}

function sniff(path: string): Promise<{ kind: 'data' | 'text' | 'json' | 'page'; size: number }> {
  return withFile(path, async (file) => {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(4096));
    const start = buffer.toString('latin1', 0, bytesRead);
    const textKind = /^\s*\{/.test(start) ? 'json' : 'text';
    const kind = /[^\t-\r -\xff]/.test(start) ? 'data' : MARKUP.test(start) ? 'page' : textKind;
    return { kind, size: (await file.stat()).size };
  });
}

async function withFile<T>(path: string, work: (file: FileHandle) => Promise<T>): Promise<T> {
  // Without O_NONBLOCK, a named pipe would hold us for ever.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}
