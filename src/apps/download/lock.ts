import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { stat } from 'node:fs/promises';
import { createServer } from 'node:net';
import { basename, dirname } from 'node:path';
import { codeOf } from '../../link/errors.ts';
import { DownloadError } from './errors.ts';

/**
 * Keeps two downloads from writing one file, and returns the function that lets go. The lock is a name in Linux's
 * abstract socket namespace: unlike a lock file, it cannot outlive its process.
 */
export async function lock(path: string): Promise<() => void> {
  const folder = await stat(dirname(path), { bigint: true });
  const key = createHash('sha256').update(`${folder.dev}:${folder.ino}:${basename(path)}`);
  const holder = createServer((socket) => socket.destroy()).unref();
  try {
    await once(holder.listen(`\0ebbtcp-${key.digest('hex')}`), 'listening');
  } catch (error) {
    if (codeOf(error) !== 'EADDRINUSE') throw error;
    throw new DownloadError('file', `Another download is writing ${path}`, 'wait for it, or choose a name with -o');
  }
  return () => holder.close();
}
