import { constants } from 'node:fs';
import { type FileHandle, link, lstat, open, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../../link/errors.ts';
import { alreadyExists, DownloadError, fileError } from './errors.ts';
import { shortened } from './file-name.ts';
import { blocksOf, looksLikeErrorPage, stamp } from './finished-file.ts';
import { lock } from './lock.ts';
import { formatResumeFile, type Identity, parseResumeFile } from './resume-file.ts';
import { type Commit, OVERLAP, type Sink, Tally } from './sink.ts';

export interface PartialFileOptions {
  /** The other files are named after it. */
  readonly path: string;
  readonly hashed: boolean;
  notice(message: string): void;
}

const CHECKPOINT_INTERVAL = 5000;

/** The start of one version of a file. */
interface Draft {
  readonly file: FileHandle;
  identity: Identity | undefined;
  held: Tally;
}

/** A download on its way to disk: the bytes so far, and beside them the resume file that says what they are. */
export class PartialFile implements Sink {
  readonly name: string;
  readonly #options: PartialFileOptions;
  readonly #unlock: () => void;
  readonly #trialPath: string;
  readonly #recordPath: string;
  #part: Draft;
  /** An unproven replacement. It has no resume file, and leaves the partial file as it is. */
  #trial: Draft | undefined;
  #boot = '';
  #checkpoint: Promise<void> = Promise.resolve();
  #checkpointFailure: unknown;
  #checkpointDue = performance.now() + CHECKPOINT_INTERVAL;
  #gone = false;

  static async open(options: PartialFileOptions): Promise<PartialFile> {
    const { path } = options;
    let unlock: (() => void) | undefined;
    let file: FileHandle | undefined;
    try {
      unlock = await lock(path);
      const part = companion(path, 'part');
      // A crash in the middle of commit() leaves this as a second name of the finished file.
      if (((await lstat(part).catch(() => undefined))?.nlink ?? 1) > 1) await rm(part);
      file = await open(part, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW);
      const partial = new PartialFile(options, file, unlock);
      await partial.#recover();
      return partial;
    } catch (error) {
      await file?.close();
      unlock?.();
      throw fileError(error, path);
    }
  }

  private constructor(options: PartialFileOptions, file: FileHandle, unlock: () => void) {
    this.name = companion(options.path, 'part');
    this.#options = options;
    this.#unlock = unlock;
    this.#trialPath = companion(options.path, 'trial');
    this.#recordPath = companion(options.path, 'json');
    this.#part = { file, identity: undefined, held: new Tally(options.hashed) };
  }

  get identity(): Identity | undefined {
    return this.#draft.identity;
  }

  set identity(identity: Identity | undefined) {
    this.#draft.identity = identity;
  }

  get held(): Tally {
    return this.#draft.held;
  }

  get spared(): Identity | undefined {
    return this.#trial && this.#part.identity;
  }

  get #draft(): Draft {
    return this.#trial ?? this.#part;
  }

  /** Takes up what an earlier run left, if it can be trusted. */
  async #recover(): Promise<void> {
    const { hashed, notice } = this.#options;
    const { file, held } = this.#part;
    this.#boot = (await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => '')).trim();
    await this.endTrial();
    const { size } = await file.stat();
    if (size === 0) return;
    const record = parseResumeFile(await readFile(this.#recordPath).catch(() => Buffer.alloc(0)));
    if (record === 'newer') {
      const problem = `${this.#recordPath} is from a later ebbtcp`;
      throw new DownloadError('file', problem, 'upgrade, or delete it to start over');
    }
    if (record === 'damaged' || size > (record.length ?? size)) {
      return notice(`${this.#recordPath} is missing or damaged; starting over.`);
    }
    // After a power cut a file can be longer than what reached the disk. While the kernel lives, all of it is good.
    const good = record.boot === this.#boot && this.#boot !== '' ? size : Math.min(size, record.synced);
    await file.truncate(good);
    if (!hashed) held.size = Math.max(0, good - OVERLAP);
    for await (const block of blocksOf(file, held.size)) held.add(block);
    this.#part.identity = record;
    this.#checkpointDue = 0;
  }

  restart(identity: Identity, onTrial: boolean): Promise<void> {
    return this.#explained(async () => {
      await this.endTrial();
      await this.#settle();
      const fresh = { identity, held: new Tally(this.#options.hashed) };
      if (onTrial && this.#part.held.size > 0) {
        this.#trial = { ...fresh, file: await open(this.#trialPath, 'wx+') };
        return;
      }
      // The old bytes must be gone for good before a record describes new ones.
      await this.#part.file.truncate(0);
      Object.assign(this.#part, fresh);
      await this.#writeCheckpoint();
    });
  }

  async endTrial(): Promise<void> {
    await this.#trial?.file.close();
    this.#trial = undefined;
    await rm(this.#trialPath, { force: true });
  }

  write(chunk: Buffer): Promise<void> {
    return this.#explained(async () => {
      const { file, held } = this.#draft;
      // A disk that fills up takes part of a write, and says why only at the next.
      for (let at = 0; at < chunk.length; ) {
        at += (await file.write(chunk, at, chunk.length - at, held.size + at)).bytesWritten;
      }
      held.add(chunk);
      if (this.#trial && held.size > this.#part.held.size && !this.#awaitsSum) await this.#promote(this.#trial);
      if (performance.now() >= this.#checkpointDue) this.#checkpoint = this.#checkpointInBackground();
    });
  }

  /** A replacement of another length proves nothing by its size, where a sum may yet refute it. */
  get #awaitsSum(): boolean {
    const length = this.#part.identity?.length ?? null;
    return this.#options.hashed && length !== null && length !== this.#trial?.identity?.length;
  }

  async #promote(trial: Draft): Promise<void> {
    await this.#settle();
    await rm(this.#recordPath, { force: true });
    await rename(this.#trialPath, this.name);
    await this.#part.file.close();
    this.#part = trial;
    this.#trial = undefined;
    await this.#writeCheckpoint();
  }

  async #checkpointInBackground(): Promise<void> {
    this.#checkpointDue = Infinity;
    // The kernel reports a failed write-back once only, so the error is kept for commit().
    await this.#writeCheckpoint().catch((error) => {
      this.#checkpointFailure ??= error;
    });
    this.#checkpointDue = performance.now() + CHECKPOINT_INTERVAL;
  }

  async #writeCheckpoint(): Promise<void> {
    const { file, identity, held } = this.#part;
    if (!identity) return;
    const record = { ...identity, synced: held.size, boot: this.#boot };
    await file.datasync();
    const draft = `${this.#recordPath}.new`;
    try {
      await rm(draft, { force: true });
      // Private, because a URL may hold a token.
      await writeFile(draft, formatResumeFile(record), { flag: 'wx', mode: 0o600 });
      await rename(draft, this.#recordPath);
    } finally {
      await rm(draft, { force: true });
    }
  }

  async #settle(): Promise<void> {
    await this.#checkpoint;
    if (this.#checkpointFailure) throw this.#checkpointFailure;
  }

  commit({ path = this.#options.path, force, verified }: Commit): Promise<string> {
    return this.#explained(async () => {
      const old = this.#trial ? this.name : path;
      if (
        !verified &&
        (force || this.#trial) &&
        (await looksLikeErrorPage(this.#trial ? this.#trialPath : this.name, old))
      ) {
        await this.discard();
        const problem = `What the server sent looks like a login or error page, so ${old} was kept`;
        throw new DownloadError('http', problem, 'sign in to the network, or delete that file to get this one');
      }
      if (this.#trial) await this.#promote(this.#trial);
      await this.#settle();
      const { file, identity, held } = this.#part;
      if (identity) await stamp(file, identity, held.size);
      await file.datasync();
      const [named, ours] = await Promise.all([lstat(this.name).catch(() => undefined), file.stat()]);
      if (named?.ino !== ours.ino || ours.size !== held.size) {
        await this.discard();
        throw new DownloadError('file', `Another program changed ${this.name}`, 'run the same command again');
      }
      await (force ? rename(this.name, path) : renameWithoutReplacing(this.name, path));
      await this.discard();
      return path;
    }, path);
  }

  async discard(): Promise<void> {
    if (this.#trial) return this.endTrial();
    await this.#checkpoint;
    this.#gone = true;
    await rm(this.name, { force: true });
    await rm(this.#recordPath, { force: true });
  }

  async close(): Promise<void> {
    try {
      await this.endTrial();
      await this.#settle();
      if (!this.#gone && (await this.#part.file.stat()).size === 0) await this.discard();
      if (!this.#gone) await this.#writeCheckpoint();
    } catch {
      // The download has failed already, with a better message. The last record still holds.
    }
    await this.#part.file.close();
    this.#unlock();
  }

  #explained<T>(work: () => Promise<T>, path = this.#options.path): Promise<T> {
    return work().catch((error) => Promise.reject(fileError(error, path)));
  }
}

function companion(path: string, extension: string): string {
  return join(dirname(path), `${shortened(basename(path))}.ebbtcp.${extension}`);
}

/** link(2) refuses to replace, where rename(2) would not. The caller removes the old name. */
async function renameWithoutReplacing(from: string, to: string): Promise<void> {
  try {
    await link(from, to);
  } catch (error) {
    // FAT and some network file systems have no hard links.
    if (codeOf(error) === 'EEXIST' || (await lstat(to).catch(() => undefined))) throw alreadyExists(to);
    await rename(from, to);
  }
}
