import { constants } from 'node:fs';
import { type FileHandle, link, lstat, open, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../../link/errors.ts';
import { Appender } from './appender.ts';
import { alreadyExists, DownloadError, fileError } from './errors.ts';
import { shortened } from './file-name.ts';
import { lock } from './lock.ts';
import { formatResumeFile, type Identity, parseResumeFile } from './resume-file.ts';
import { OVERLAP, type Sink, Tally } from './sink.ts';

export interface PartialFileOptions {
  readonly url: string;
  readonly path: string;
  /** The user chose no name, so the server's may take the place of the one in `path`. */
  readonly renamable: boolean;
  readonly force: boolean;
  readonly hashed: boolean;
  notice(message: string): void;
}

const CHECKPOINT_INTERVAL = 5000;

/** A download on its way to disk: the bytes so far, and beside them the resume file that says what they are. */
export class PartialFile implements Sink {
  identity: Identity | undefined;
  held: Tally;
  readonly #options: PartialFileOptions;
  readonly #file: FileHandle;
  readonly #unlock: () => void;
  readonly #partPath: string;
  readonly #recordPath: string;
  #finalPath: string;
  #appender: Appender;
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
      if (!options.renamable) await checkFree(path, options.force);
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
    this.#options = options;
    this.#file = file;
    this.#unlock = unlock;
    this.#finalPath = options.path;
    this.#partPath = companion(options.path, 'part');
    this.#recordPath = companion(options.path, 'json');
    this.#appender = new Appender(file, 0);
    this.held = new Tally(options.hashed);
  }

  /** Takes up what an earlier run left, if it can be trusted. */
  async #recover(): Promise<void> {
    const { url, hashed, notice } = this.#options;
    this.#boot = (await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => '')).trim();
    const { size } = await this.#file.stat();
    if (size === 0) return;
    const record = parseResumeFile(await readFile(this.#recordPath).catch(() => Buffer.alloc(0)));
    if (record === 'newer') {
      throw new DownloadError(
        'file',
        `${this.#recordPath} is from a later ebbtcp`,
        'upgrade, or delete it to start over',
      );
    }
    if (record === 'damaged' || size > (record.length ?? size)) {
      return notice(`${this.#recordPath} is missing or damaged; starting over.`);
    }
    if (record.url !== url) return notice(`${this.#partPath} is from another URL; starting over.`);
    // After a power cut a file can be longer than what reached the disk. While the kernel lives, all of it is good.
    const good = record.boot === this.#boot && this.#boot !== '' ? size : Math.min(size, record.synced);
    await this.#file.truncate(good);
    if (!hashed) this.held.size = Math.max(0, good - OVERLAP);
    const reading = { start: this.held.size, autoClose: false, highWaterMark: 1024 * 1024 };
    for await (const chunk of this.#file.createReadStream(reading)) this.held.add(chunk);
    this.#appender = new Appender(this.#file, good);
    this.identity = record;
    this.#checkpointDue = 0;
  }

  restart(identity: Identity): Promise<void> {
    return this.#explained(async () => {
      await this.#settle();
      // The old bytes must be gone for good before a record describes new ones.
      await this.#file.truncate(0);
      this.held = new Tally(this.#options.hashed);
      this.#appender = new Appender(this.#file, 0);
      this.identity = identity;
      await this.#writeCheckpoint();
    });
  }

  async suggestName(name: string | undefined): Promise<void> {
    const { path, renamable, force } = this.#options;
    if (!renamable) return;
    if (name) this.#finalPath = join(dirname(path), name);
    await checkFree(this.#finalPath, force);
  }

  write(chunk: Buffer): Promise<void> {
    this.held.add(chunk);
    if (performance.now() >= this.#checkpointDue) this.#checkpoint = this.#checkpointInBackground();
    return this.#explained(() => this.#appender.append(chunk));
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
    if (!this.identity) return;
    const record = { ...this.identity, url: this.#options.url, synced: this.#appender.written, boot: this.#boot };
    await this.#file.datasync();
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
    await this.#appender.flush();
    if (this.#checkpointFailure) throw this.#checkpointFailure;
  }

  commit(): Promise<string> {
    return this.#explained(async () => {
      await this.#settle();
      await this.#file.datasync();
      const [named, ours] = await Promise.all([lstat(this.#partPath).catch(() => undefined), this.#file.stat()]);
      if (named?.ino !== ours.ino || ours.size !== this.held.size) {
        await this.discard();
        throw new DownloadError('file', `Another program changed ${this.#partPath}`, 'run the same command again');
      }
      if (this.#options.force) await rename(this.#partPath, this.#finalPath);
      else await renameWithoutReplacing(this.#partPath, this.#finalPath);
      await this.discard();
      return this.#finalPath;
    });
  }

  async discard(): Promise<void> {
    await this.#checkpoint;
    this.#gone = true;
    await rm(this.#partPath, { force: true });
    await rm(this.#recordPath, { force: true });
  }

  async close(): Promise<void> {
    try {
      await this.#settle();
      if (!this.#gone && (await this.#file.stat()).size === 0) await this.discard();
      if (!this.#gone) await this.#writeCheckpoint();
    } catch {
      // The download has failed already, with a better message. The last record still holds.
    }
    await this.#file.close();
    this.#unlock();
  }

  #explained<T>(work: () => Promise<T>): Promise<T> {
    return work().catch((error) => Promise.reject(fileError(error, this.#finalPath)));
  }
}

function companion(path: string, extension: string): string {
  return join(dirname(path), `${shortened(basename(path))}.ebbtcp.${extension}`);
}

async function checkFree(path: string, force: boolean): Promise<void> {
  const existing = await lstat(path).catch(() => undefined);
  if (existing?.isDirectory()) throw new DownloadError('file', `${path} is a folder`, 'choose a name with -o');
  if (existing && !force) throw alreadyExists(path);
}

/** link(2) refuses to replace, where rename(2) would not. The caller removes the old name. */
async function renameWithoutReplacing(from: string, to: string): Promise<void> {
  try {
    await link(from, to);
  } catch (error) {
    if (codeOf(error) === 'EEXIST') throw alreadyExists(to);
    // FAT and some network file systems have no hard links.
    await checkFree(to, false);
    await rename(from, to);
  }
}
