import { createHash, type Hash } from 'node:crypto';
import type { Writable } from 'node:stream';
import { DownloadError, fileError } from './errors.ts';
import type { Identity } from './resume-file.ts';

export interface Commit {
  readonly path: string | undefined;
  /** A file at that path may be replaced. */
  readonly force: boolean;
  /** A checksum has shown that the bytes are right. */
  readonly verified: boolean;
}

/** Where a download's bytes go. */
export interface Sink {
  /** For messages. */
  readonly name: string;
  /** Of the bytes held. Undefined while there are none to build on. */
  identity: Identity | undefined;
  readonly held: Tally;
  /** While the bytes held are on trial, what they would replace. */
  readonly spared?: Identity | undefined;
  /** Takes this file from its first byte. `onTrial` spares the old bytes until it has outgrown them, or is committed. */
  restart(identity: Identity, onTrial: boolean): Promise<void>;
  /** Goes back to the bytes that were spared. */
  endTrial(): Promise<void>;
  /** Resolves when the chunk may be overwritten. */
  write(chunk: Buffer): Promise<void>;
  /** Makes the bytes final, and returns where they are. */
  commit(commit: Commit): Promise<string>;
  /** The bytes are wrong: a later run must not build on them. */
  discard(): Promise<void>;
  close(): Promise<void>;
}

/** How many bytes are asked for again on resuming, to see that they still match. */
export const OVERLAP = 4096;

/** The count, last bytes and hash of what has gone by. */
export class Tally {
  size = 0;
  tail: Buffer = Buffer.alloc(0);
  readonly #hash: Hash | undefined;

  constructor(hashed: boolean) {
    this.#hash = hashed ? createHash('sha256') : undefined;
  }

  add(chunk: Buffer): void {
    this.size += chunk.length;
    this.tail = Buffer.concat([
      this.tail.subarray(Math.max(0, this.tail.length + chunk.length - OVERLAP)),
      chunk.subarray(-OVERLAP),
    ]);
    this.#hash?.update(chunk);
  }

  get sha256(): string | undefined {
    return this.#hash?.copy().digest('hex');
  }
}

/** Standard output, a pipe or a device: it can be resumed, but nothing can be taken back. */
export class StreamSink implements Sink {
  readonly name: string;
  identity: Identity | undefined;
  readonly held: Tally;
  readonly #stream: Writable;
  /** Each write's callback reports the error; without a listener it would be thrown as well. */
  readonly #ignore = () => {};

  constructor(stream: Writable, name: string, hashed: boolean) {
    this.#stream = stream.on('error', this.#ignore);
    this.name = name;
    this.held = new Tally(hashed);
  }

  async restart(identity: Identity): Promise<void> {
    if (this.held.size > 0) {
      const problem = `The download cannot be resumed, and part of it has already gone to ${this.name}`;
      throw new DownloadError('network', problem, 'discard that, and save to a file with -o');
    }
    this.identity = identity;
  }

  write(chunk: Buffer): Promise<void> {
    this.held.add(chunk);
    return new Promise((resolve, reject) => {
      this.#stream.write(chunk, (error) => (error ? reject(fileError(error, this.name)) : resolve()));
    });
  }

  async commit(): Promise<string> {
    return this.name;
  }

  async endTrial(): Promise<void> {}

  async discard(): Promise<void> {}

  async close(): Promise<void> {
    if (this.#stream === process.stdout) this.#stream.off('error', this.#ignore);
    else this.#stream.end();
  }
}
