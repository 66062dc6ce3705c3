import { lstat } from 'node:fs/promises';
import { basename } from 'node:path';
import { percentDecode, textOf } from '../http/bytes.ts';
import type { Target } from '../http/target.ts';
import type { Checksums } from './checksums.ts';
import { type Destination, pathFor } from './destination.ts';
import { alreadyExists, DownloadError } from './errors.ts';
import { nameFromDisposition, nameFromUrl } from './file-name.ts';
import { isCopyOf, sha256Of } from './finished-file.ts';
import { publicUrl } from './input.ts';
import type { Response } from './request.ts';
import type { Identity } from './resume-file.ts';

export interface GoalOptions {
  readonly destination: Destination;
  readonly force?: boolean;
  readonly sha256?: string | Checksums;
}

/** What a download is to end in: a file's path and its sum. Either may depend on the name that the server suggests. */
export class Goal {
  readonly url: Target;
  /** There is a sum, or will be before a byte is stored. */
  readonly checksummed: boolean;
  /** Undefined for a stream or a device. */
  path: string | undefined;
  sum: string | undefined;
  readonly #options: GoalOptions;

  constructor(url: Target, options: GoalOptions) {
    this.url = url;
    this.checksummed = options.sha256 !== undefined;
    this.#options = options;
    this.path = pathFor(options.destination, url);
    this.sum = this.#sumFor(textOf(percentDecode(url.pathname)), this.path);
  }

  /** Takes the name from a response that is believed to be the file. */
  learnName({ fields, url }: Response): void {
    const name = nameFromDisposition(fields.first('content-disposition')) ?? nameFromUrl(this.url) ?? nameFromUrl(url);
    this.path = pathFor(this.#options.destination, this.url, name);
    this.sum ??= this.#sumFor(name, nameFromUrl(url));
    if (!this.checksummed || this.sum) return;
    const problem = `The file of --sha256 has no sum for ${name ?? basename(this.path ?? publicUrl(this.url))}`;
    throw new DownloadError('checksum', problem, 'check that it belongs to this download');
  }

  /** The path, if the file there has the right sum. This needs no server. */
  async findBySum(): Promise<string | undefined> {
    const path = await this.#occupied();
    if (!path || !this.sum) return undefined;
    if ((await sha256Of(path).catch(() => '')) === this.sum) return path;
    // In a folder, the server may yet suggest another name.
    if (this.#options.destination.kind === 'file') throw alreadyExists(path);
    return undefined;
  }

  /** The path, if the file there is the one on offer. Throws if another is in the way. */
  async find(identity: Identity, body: AsyncIterable<Buffer> | undefined): Promise<string | undefined> {
    const path = await this.#occupied();
    if (this.path && (await lstat(this.path).catch(() => undefined))?.isDirectory()) {
      throw new DownloadError('file', `${this.path} is a folder`, 'choose a name with -o');
    }
    if (!path) return undefined;
    const unreadable = (error: unknown) => (error instanceof DownloadError ? Promise.reject(error) : false);
    const same = this.sum ? await this.findBySum() : body && (await isCopyOf(path, identity, body).catch(unreadable));
    if (same) return path;
    throw alreadyExists(path);
  }

  /** The path, if something is there that may not be replaced. */
  async #occupied(): Promise<string | undefined> {
    const { path } = this;
    return path && !this.#options.force && (await lstat(path).catch(() => undefined)) ? path : undefined;
  }

  #sumFor(...names: (string | undefined)[]): string | undefined {
    const { sha256 } = this.#options;
    if (typeof sha256 !== 'function') return sha256;
    return names.reduce((sum, name) => sum ?? (name && sha256(name)) ?? undefined, undefined);
  }
}
