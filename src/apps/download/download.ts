import { stat } from 'node:fs/promises';
import type { Target } from '../http/target.ts';
import { openSink } from './destination.ts';
import { DownloadError } from './errors.ts';
import { sha256Of } from './finished-file.ts';
import { Goal, type GoalOptions } from './goal.ts';
import { publicUrl } from './input.ts';
import { Transfer, type TransferOptions } from './transfer.ts';

export interface DownloadOptions extends TransferOptions, GoalOptions {
  /** Compute the SHA-256 even if there is none to compare it with. */
  readonly hash?: boolean;
}

export interface DownloadResult {
  readonly path: string;
  readonly bytes: number;
  readonly sha256: string | undefined;
  readonly verified: boolean;
  /** The file was there already. */
  readonly skipped: boolean;
}

/** Fetches one URL. A file appears under its name only when it is whole; otherwise this throws. */
export async function download(url: Target, options: DownloadOptions): Promise<DownloadResult> {
  const { destination, force = false, onNotice: notice = () => {} } = options;
  const goal = new Goal(url, options);
  const verified = goal.checksummed;
  const skip = async (path: string) => {
    const sha256 = goal.sum ?? (options.hash ? await sha256Of(path) : undefined);
    return { path, bytes: (await stat(path)).size, sha256, verified, skipped: true };
  };
  const found = await goal.findBySum();
  if (found) return skip(found);
  const sink = await openSink(url, destination, { notice, hashed: Boolean(verified || options.hash) });
  try {
    const found = await new Transfer(goal, sink, options).run();
    if (found) return await skip(found);
    const { size, sha256 } = sink.held;
    if (verified && sha256 !== goal.sum) {
      await sink.discard();
      const problem = `${publicUrl(url)} has the SHA-256 ${sha256}, not ${goal.sum}`;
      throw new DownloadError('checksum', problem, 'check the sum and the URL, then download it again');
    }
    const path = await sink.commit({ path: goal.path, force, verified });
    return { path, bytes: size, sha256, verified, skipped: false };
  } finally {
    await sink.close();
  }
}
