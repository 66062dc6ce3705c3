import type net from 'node:net';
import { Duplex } from 'node:stream';
import type { Connection } from '../tcp/connection.ts';
import type { ConnectionInfo } from '../tcp/info.ts';
import { resolveSettings, type TcpOptions, type TcpSettings } from '../tcp/options.ts';
import type { BackgroundOptions } from '../tcp/rledbat/types.ts';
import { checkDuration, familyName, normalizeArguments } from './arguments.ts';
import { channels } from './diagnostics.ts';
import { Dial, type DialOptions } from './dial.ts';
import { codedError, stackClosed, systemError } from './errors.ts';
import { readInto } from './onread.ts';
import type { Runtime } from './runtime.ts';
import { type Chunks, Transport, type WriteCallback } from './transport.ts';

export interface SocketOptions extends TcpOptions {
  allowHalfOpen?: boolean | undefined;
  noDelay?: boolean | undefined;
  keepAlive?: boolean | undefined;
  keepAliveInitialDelay?: number | undefined;
  highWaterMark?: number | undefined;
  readableHighWaterMark?: number | undefined;
  writableHighWaterMark?: number | undefined;
  signal?: AbortSignal | undefined;
  onread?: net.OnReadOpts | undefined;
}

export interface ConnectOptions extends SocketOptions, DialOptions {
  timeout?: number | undefined;
}

/** How a server hands over a connection. */
interface Accepted {
  readonly connection: Connection;
  readonly paused: boolean;
  readonly onDestroy: () => void;
}

/** A TCP connection as a duplex stream, with the interface of `net.Socket`. */
export class Socket extends Duplex {
  connecting = false;
  timeout: number | undefined;
  /** The server that accepted this socket. */
  server: net.Server | null = null;
  declare autoSelectFamilyAttemptedAddresses: string[];
  readonly #runtime: Runtime;
  #transport: Transport;
  #settings: TcpSettings;
  #dial: Dial | undefined;
  #onDestroy: (() => void) | undefined;
  #noDelay: boolean;
  /** Milliseconds of idleness before the first probe; 0 for the default, -1 for no probes. */
  #keepAlive = -1;
  #resetOnDestroy = false;

  /** Programs use `stack.connect()` or `new stack.Socket()`. */
  constructor(runtime: Runtime, options: SocketOptions, accepted?: Accepted) {
    const { allowHalfOpen = false, highWaterMark, readableHighWaterMark, writableHighWaterMark, signal } = options;
    const settings = accepted?.connection.settings ?? resolveSettings(options, runtime.settings);
    super({ allowHalfOpen, highWaterMark, readableHighWaterMark, writableHighWaterMark, signal, emitClose: false });
    this.#runtime = runtime;
    this.#settings = settings;
    this.#transport = new Transport(runtime.driver, this);
    this.#noDelay = Boolean(options.noDelay);
    this.setKeepAlive(options.keepAlive, options.keepAliveInitialDelay);
    if (options.onread) readInto(this, options.onread);
    if (accepted === undefined) return;
    this.#onDestroy = accepted.onDestroy;
    runtime.sockets.add(this);
    this.#transport.start();
    this.#attach(accepted.connection);
    if (accepted.paused) {
      this.#transport.pause();
      this.pause();
    } else {
      this.read(0);
    }
  }

  connect(options: ConnectOptions | net.SocketConnectOpts, listener?: () => void): this;
  connect(port: number, host?: string, listener?: () => void): this;
  connect(port: number | string, listener?: () => void): this;
  connect(...args: unknown[]): this {
    const [options, listener] = normalizeArguments<ConnectOptions>(args);
    const runtime = this.#runtime;
    const settings = resolveSettings(options, this.#settings);
    const dial = new Dial(runtime, this, options, settings);
    if (listener) this.once('connect', listener);
    if (options.signal?.aborted && this.destroyed) return this;
    if (this.destroyed) this.#revive();
    if (runtime.closing) return this.destroy(stackClosed());
    if (this.connecting || !this.pending) {
      return this.destroy(systemError('connect', this.connecting ? 'EALREADY' : 'EISCONN'));
    }
    this.#settings = settings;
    this.#dial = dial;
    this.connecting = true;
    this.autoSelectFamilyAttemptedAddresses = dial.attempted;
    runtime.sockets.add(this);
    runtime.syncObserver();
    if (channels.clientSocket.hasSubscribers) channels.clientSocket.publish({ socket: this });
    this.#transport.start(dial.scope);
    try {
      dial.start((outcome) => (outcome instanceof Error ? this.destroy(outcome) : this.#onConnect(outcome)));
    } catch (error) {
      // The resolver refused its arguments. The caller gets no socket to destroy, and this one holds the process.
      this.destroy();
      throw error;
    }
    return this;
  }

  /** A snapshot of TCP's variables and counters. It stays readable after the socket closes. */
  info(): ConnectionInfo {
    const connection = this.#connection;
    if (connection) return connection.info();
    throw codedError('ERR_SOCKET_NOT_CONNECTED', "The socket has no connection yet: wait for its 'connect' event.");
  }

  /** Turns rLEDBAT on or off for what this socket receives, at any time. */
  setBackground(background: boolean | BackgroundOptions = true): this {
    this.#settings = resolveSettings({ background }, this.#settings);
    const connection = this.#open;
    connection?.setBackground(background);
    if (connection && background) this.#runtime.checkBackground(connection);
    return this;
  }

  setNoDelay(noDelay = true): this {
    this.#noDelay = Boolean(noDelay);
    this.#open?.setNoDelay(this.#noDelay);
    return this;
  }

  setKeepAlive(enable = false, initialDelay = 0): this {
    // Node counts in whole seconds, and takes 0 to mean "as before".
    const delay = initialDelay >= 1000 ? initialDelay - (initialDelay % 1000) : Math.max(this.#keepAlive, 0);
    this.#keepAlive = enable ? delay : -1;
    this.#open?.setKeepAlive(Boolean(enable), delay || undefined);
    return this;
  }

  setTimeout(timeout: number, listener?: () => void): this {
    if (this.destroyed) return this;
    const duration = checkDuration('timeout', timeout);
    this.timeout = timeout;
    const transport = this.#transport;
    clearTimeout(transport.idleTimer);
    transport.idleTimer = duration > 0 ? setTimeout(emitTimeout, duration, this).unref() : undefined;
    if (listener && duration > 0) this.once('timeout', listener);
    else if (listener) this.off('timeout', listener);
    return this;
  }

  ref(): this {
    this.#transport.setReferenced(true);
    return this;
  }

  unref(): this {
    this.#transport.setReferenced(false);
    return this;
  }

  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', this.destroy);
  }

  resetAndDestroy(): this {
    if (this.connecting) return this.once('connect', this.resetAndDestroy);
    if (this.pending) return this.destroy(socketClosed());
    this.#resetOnDestroy = true;
    return this.destroy();
  }

  address(): net.AddressInfo | Record<string, never> {
    const { localAddress: address, localFamily: family, localPort: port } = this;
    return address === undefined || family === undefined || port === undefined ? {} : { address, family, port };
  }

  get localAddress(): string | undefined {
    return this.#connection?.localAddress.toString();
  }

  get localPort(): number | undefined {
    return this.#connection?.localPort;
  }

  get localFamily(): string | undefined {
    const connection = this.#connection;
    return connection && familyName(connection.localAddress);
  }

  get remoteAddress(): string | undefined {
    return this.#transport.connection?.remoteAddress.toString();
  }

  get remotePort(): number | undefined {
    return this.#transport.connection?.remotePort;
  }

  get remoteFamily(): string | undefined {
    const { connection } = this.#transport;
    return connection && familyName(connection.remoteAddress);
  }

  get bytesRead(): number {
    return this.#transport.bytesRead;
  }

  get bytesWritten(): number {
    return this.#transport.bytesWritten + this.writableLength;
  }

  get bufferSize(): number {
    return this.writableLength;
  }

  get pending(): boolean {
    return this.#open === undefined;
  }

  get readyState(): net.SocketReadyState {
    if (this.connecting) return 'opening';
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  override write(chunk: Uint8Array | string, callback?: WriteCallback): boolean;
  override write(chunk: Uint8Array | string, encoding?: BufferEncoding, callback?: WriteCallback): boolean;
  override write(chunk: unknown, encoding?: BufferEncoding | WriteCallback, callback?: WriteCallback): boolean {
    if (!this.writableEnded || !this.readableEnded || this.allowHalfOpen) {
      return super.write(chunk, encoding as BufferEncoding, callback);
    }
    const error = codedError('EPIPE', 'This socket has been ended by the other party');
    const done = typeof encoding === 'function' ? encoding : callback;
    if (done) process.nextTick(done, error);
    this.destroy(error);
    return false;
  }

  override end(callback?: () => void): this;
  override end(chunk: Uint8Array | string, callback?: () => void): this;
  override end(chunk: Uint8Array | string, encoding?: BufferEncoding, callback?: () => void): this;
  override end(chunk?: unknown, encoding?: unknown, callback?: () => void): this {
    super.end(chunk, encoding as BufferEncoding, callback);
    // `_final` comes only after the last write, which a peer that never reads would put off for ever.
    if (this.writableLength > 0) this.#open?.willShutdown();
    return this;
  }

  override _read(): void {
    this.#transport.resume();
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: WriteCallback): void {
    this._writev([{ chunk }], callback);
  }

  override _writev(chunks: Chunks, callback: WriteCallback): void {
    if (this.pending && !this.connecting) callback(socketClosed());
    else this.#transport.write(chunks, callback);
  }

  override _final(callback: WriteCallback): void {
    if (this.pending) {
      this.once('connect', () => this._final(callback));
      return;
    }
    this.#open?.shutdown();
    callback();
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    // A signal that is aborted already destroys the stream inside `super()`, before this class has its fields.
    if (#transport in this) this.#release(error);
    callback(error);
    setImmediate(emitClose, this, Boolean(error));
  }

  /** The connection while the socket may use it. */
  get #open(): Connection | undefined {
    return this.destroyed ? undefined : this.#transport.connection;
  }

  /** The connection, even if closed, or else the first attempt at one. */
  get #connection(): Connection | undefined {
    return this.#transport.connection ?? this.#dial?.attempts.values().next().value;
  }

  #attach(connection: Connection): void {
    this.#transport.attach(connection);
    const { background } = this.#settings;
    if (this.writableEnded) connection.willShutdown();
    if (this.#noDelay) connection.setNoDelay(true);
    if (this.#keepAlive >= 0) connection.setKeepAlive(true, this.#keepAlive || undefined);
    if (background !== connection.settings.background) connection.setBackground(background);
    if (background) this.#runtime.checkBackground(connection);
    this.#runtime.logConnection(connection, 'connection opened');
  }

  #onConnect(connection: Connection): void {
    this.#dial = undefined;
    this.connecting = false;
    this.#attach(connection);
    this.emit('connect');
    this.emit('ready');
    this.#transport.continueWrite();
    if (!this.isPaused()) this.read(0);
  }

  #release(error: Error | null): void {
    const runtime = this.#runtime;
    const { connection } = this.#transport;
    this.connecting = false;
    this.#dial?.cancel();
    this.#dial = undefined;
    this.#transport.stop(() => error ?? (connection ? systemError('write', 'ECANCELED') : closedBeforeConnection()));
    if (connection) {
      runtime.logConnection(connection, 'socket closed');
      if (this.#resetOnDestroy) connection.abort();
      else if (runtime.closing) drain(connection);
      else connection.close();
    }
    runtime.sockets.delete(this);
    this.#onDestroy?.();
    this.#onDestroy = undefined;
  }

  /** `net.Socket` may connect again after it has closed. */
  #revive(): void {
    (this as unknown as { _undestroy(): void })._undestroy();
    this.#transport = new Transport(this.#runtime.driver, this);
    this.#resetOnDestroy = false;
  }
}

/** Unlike `close()`, which answers unread data with a reset, this discards it and still delivers ours. */
function drain(connection: Connection): void {
  connection.resume();
  connection.shutdown();
}

function emitTimeout(socket: Socket): void {
  socket.emit('timeout');
}

function emitClose(socket: Socket, hadError: boolean): void {
  socket.emit('close', hadError);
}

function socketClosed(): Error {
  return codedError('ERR_SOCKET_CLOSED', 'Socket is closed');
}

function closedBeforeConnection(): Error {
  return codedError('ERR_SOCKET_CLOSED_BEFORE_CONNECTION', 'Socket closed before the connection was established');
}
