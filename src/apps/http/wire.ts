import type { OnReadOpts, Socket } from 'node:net';
import { codeOf } from '../../link/errors.ts';
import { codedError } from '../../net/errors.ts';
import { Inbox } from './inbox.ts';

type Done = (error?: Error | null) => void;

/** A connection for code that awaits. All that was received is read before a failure is, whichever side met it. */
export class Wire {
  readonly socket: Socket;
  /** `read` has reached the peer's orderly end. */
  ended = false;
  /** Takes the size of each arrival, and returns the milliseconds for which to read no more. */
  pace: ((bytes: number) => number) | undefined;
  readonly #inbox = new Inbox();
  /** What `read` comes to after the last byte. */
  #outcome: Error | 'end' | undefined;
  #writeFailure: Error | undefined;
  #wake: (() => void) | undefined;
  #paused = false;
  #rest: NodeJS.Timeout | undefined;
  #silence: NodeJS.Timeout | undefined;

  /** The socket must allow half-open. One that is made with the `onread` on offer is read without a copy. */
  constructor(source: Socket | ((onread: OnReadOpts) => Socket)) {
    const callback = (count: number) => {
      this.#inbox.filled(count);
      return this.#arrived(count);
    };
    const direct = typeof source === 'function';
    this.socket = direct ? source({ buffer: () => this.#inbox.room(), callback }) : source;
    if (!direct) this.socket.on('data', this.#onData);
    this.socket.on('end', this.#onEnd).on('error', this.#onError).on('close', this.#onClose);
    this.#surviveFailedWrites();
  }

  /** Nothing has come that was not read, not even an end. */
  get isQuiet(): boolean {
    return this.#inbox.isEmpty && this.#outcome === undefined && !this.socket.readableEnded;
  }

  /** Makes a `read` that waits this many milliseconds fail with ERR_SILENCE. */
  limitSilence(timeout: number): void {
    const expire = () =>
      this.#wake && !this.#rest && this.socket.destroy(codedError('ERR_SILENCE', 'the peer fell silent'));
    this.#silence = setTimeout(expire, timeout).unref();
  }

  /** The next bytes, which are overwritten after the next call; or undefined at the end. */
  async read(): Promise<Buffer | undefined> {
    for (;;) {
      const bytes = this.#inbox.take();
      this.#resume();
      if (bytes) return bytes;
      if (this.#outcome instanceof Error) throw this.#outcome;
      this.ended = this.#outcome === 'end';
      if (this.ended) return undefined;
      this.#silence?.refresh();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  /** Leaves the end of the last `read` for the next. */
  unread(count: number): void {
    this.#inbox.putBack(count);
  }

  /** Resolves when the buffers may be used again: to false if the peer takes no more. Strings are byte strings. */
  write(...pieces: (Buffer | string)[]): Promise<boolean> {
    const { socket } = this;
    if (!socket.writable || this.#writeFailure) return Promise.resolve(false);
    return new Promise((resolve) => {
      const done: Done = (error) => resolve(!error && !this.#writeFailure);
      socket.cork();
      for (const [at, piece] of pieces.entries())
        socket.write(piece, 'latin1', at === pieces.length - 1 ? done : undefined);
      socket.uncork();
    });
  }

  /** Gives the socket up, for TLS to run over. */
  detach(): Socket {
    return this.socket.off('data', this.#onData).off('end', this.#onEnd);
  }

  /** A failed write destroys a stream, and with it what TCP has acknowledged and we have yet to read. */
  #surviveFailedWrites(): void {
    const { socket } = this;
    const { _write: write, _writev: writev } = socket;
    const noted = (done: Done) => (error?: Error | null) => {
      this.#writeFailure ??= error ?? undefined;
      done();
    };
    socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, noted(done));
    socket._writev = (chunks, done) => writev?.call(socket, chunks, noted(done));
  }

  /** Returns whether the socket may read on. */
  #arrived(count: number): boolean {
    const pause = this.pace?.(count);
    if (pause) {
      clearTimeout(this.#rest);
      this.#rest = setTimeout(this.#onRested, pause);
    }
    this.#wakeReader();
    this.#paused = this.#mustPause;
    return !this.#paused;
  }

  get #mustPause(): boolean {
    return this.#inbox.isFull || this.#rest !== undefined;
  }

  #resume(): void {
    if (!this.#paused || this.#mustPause) return;
    this.#paused = false;
    this.socket.resume();
  }

  #settle(outcome: Error | 'end'): void {
    this.#outcome ??= outcome;
    this.#wakeReader();
  }

  #wakeReader(): void {
    this.#wake?.();
    this.#wake = undefined;
  }

  readonly #onRested = (): void => {
    this.#rest = undefined;
    this.#silence?.refresh();
    this.#resume();
  };

  readonly #onData = (chunk: Buffer): void => {
    this.#inbox.add(chunk);
    if (!this.#arrived(chunk.length)) this.socket.pause();
  };

  /** libuv reports a reset that comes close behind data as an end. A write, even of nothing, tells them apart. */
  readonly #onEnd = (): void => {
    if (this.socket.writableLength === 0) void this.write('');
    setImmediate(() => {
      const failure = this.#writeFailure;
      this.#settle(failure && codeOf(failure) === 'ECONNRESET' ? failure : 'end');
    });
  };

  readonly #onError = (error: Error): void => {
    this.socket.off('data', this.#onData);
    for (let chunk = this.socket.read(); chunk; chunk = this.socket.read()) this.#inbox.add(chunk);
    this.#settle(error);
  };

  readonly #onClose = (): void => {
    clearTimeout(this.#silence);
    clearTimeout(this.#rest);
    if (!this.socket.readableEnded) this.#settle(codedError('ECONNABORTED', 'the connection was closed'));
  };
}
