import type net from 'node:net';
import type { Connection } from '../tcp/connection.ts';
import type { ConnectionUser, TcpErrorCode } from '../tcp/context.ts';
import type { ConnectionInfo } from '../tcp/info.ts';
import { resolveSettings, type TcpSettings } from '../tcp/options.ts';
import type { BackgroundOptions } from '../tcp/rledbat/types.ts';
import { recycle } from '../wire/large-buffers.ts';
import { addressInfo } from './arguments.ts';
import type { Dial } from './dial.ts';
import { codedError, systemError, throwLater } from './errors.ts';
import { acceptedHandle, fromEventLoop, Handle, type HandleUser, type WriteCallback } from './node-internals.ts';
import type { OpenSocket, Runtime } from './runtime.ts';

/** More than a link's batch, so that a reader which keeps up never holds the connection back. */
const MOST_AHEAD = 512 * 1024;

const READING = 1;
const UNREFERENCED = 2;
const HOLDING = 4;
/** `#run` is due at the end of this turn. */
const SCHEDULED = 8;
const FIN_RECEIVED = 16;
const END_REPORTED = 32;
const CLOSED = 64;
const NO_DELAY = 128;

/** A write that the connection has not yet taken in full. */
interface Write {
  readonly chunks: readonly Uint8Array[];
  index: number;
  offset: number;
  readonly callback: WriteCallback;
  /** What was asked for meanwhile. TLS and HTTP/2 do not wait for the writes of the socket that they take over. */
  readonly followers: (() => void)[];
}

/** Joins a socket's handle to its connection, with backpressure both ways: what libuv does for `node:net`. */
export class Transport implements ConnectionUser, HandleUser, OpenSocket {
  readonly runtime: Runtime;
  readonly handle: Handle;
  settings: TcpSettings;
  connection: Connection | undefined;
  dial: Dial | undefined;
  bytesRead = 0;
  bytesWritten = 0;
  #flags = 0;
  /** Data that waits for the reader, or for the ticks and promises that follow the chunk before it. */
  #inbox: Buffer[] | undefined;
  /** The driver's turn in which the program last heard of this socket. */
  #turn = -1;
  #write: Write | undefined;
  #error: TcpErrorCode | undefined;

  constructor(runtime: Runtime, settings: TcpSettings, accepted?: Connection) {
    this.runtime = runtime;
    this.settings = settings;
    this.handle = accepted ? acceptedHandle(this) : new Handle(this);
    if (accepted) this.#attach(accepted);
  }

  get socket(): net.Socket | undefined {
    return this.handle.socket;
  }

  get isClosed(): boolean {
    return this.#is(CLOSED);
  }

  get isReferenced(): boolean {
    return !this.#is(UNREFERENCED);
  }

  get isWriting(): boolean {
    return this.#write !== undefined || Boolean(this.socket?.writableLength);
  }

  get localName(): net.AddressInfo | undefined {
    const connection = this.connection ?? this.dial?.firstAttempt;
    return connection && addressInfo(connection.localAddress, connection.localPort);
  }

  get peerName(): net.AddressInfo | undefined {
    return this.connection && addressInfo(this.connection.remoteAddress, this.connection.remotePort);
  }

  /** Node sets this again once the socket has connected. Its two low bits are ECN's, and so not the program's. */
  get typeOfService(): number {
    return (this.connection?.dscp ?? 0) << 2;
  }

  set typeOfService(value: number) {
    if (this.connection) this.connection.dscp = value >> 2;
  }

  info(): ConnectionInfo {
    const connection = this.connection ?? this.dial?.firstAttempt;
    if (connection) return connection.info();
    throw codedError('ERR_SOCKET_NOT_CONNECTED', "The socket has no connection yet: wait for its 'connect' event.");
  }

  setBackground(background: boolean | BackgroundOptions): void {
    this.settings = resolveSettings({ background }, this.settings);
    const connection = this.#open;
    connection?.setBackground(background);
    if (connection && background) this.runtime.checkBackground(connection);
  }

  // What the handle asks for.

  connect(address: string, connected: () => void): void {
    const { dial } = this;
    if (dial === undefined || dial.started) {
      this.socket?.destroy(systemError('connect', this.connection ? 'EISCONN' : 'EALREADY'));
      return;
    }
    dial.start(address, (connection) => {
      fromEventLoop(() => this.isClosed || this.handle.enter(connected));
      this.#attach(connection);
      this.#updateHold();
    });
    this.#updateHold();
  }

  setReading(reading: boolean): void {
    this.#set(READING, reading);
    this.#updateHold();
    if (reading && this.#hasNews) this.#schedule();
  }

  /** Calls back once the connection has copied every byte, so that the caller may then reuse its buffers. */
  write(chunks: readonly Uint8Array[], callback: WriteCallback, corked: boolean): void {
    if (this.#write) {
      this.#write.followers.push(() => this.write(chunks, callback, false));
      return;
    }
    for (const chunk of chunks) this.bytesWritten += chunk.length;
    this.#send(chunks, 0, 0, callback, corked);
  }

  push(): void {
    this.#open?.push();
  }

  shutdown(callback: () => void): void {
    if (this.#write) {
      this.#open?.willShutdown();
      this.#write.followers.push(() => this.shutdown(callback));
      return;
    }
    this.#open?.shutdown();
    callback();
  }

  close(reset: boolean): void {
    if (this.isClosed) return;
    const { connection, runtime } = this;
    const unread = this.#inbox !== undefined;
    this.#set(CLOSED, true);
    this.#inbox = undefined;
    this.dial?.cancel();
    this.#updateHold();
    runtime.sockets.delete(this);
    if (this.#write) fromEventLoop(() => this.#continueWrite());
    if (connection === undefined) return;
    runtime.logConnection(connection, 'socket closed');
    if (runtime.closing && !reset) {
      // Unlike `close()`, which answers unread data with a reset, this discards it and still delivers ours.
      connection.resume();
      connection.shutdown();
      return;
    }
    if (reset || unread) connection.abort();
    connection.close();
  }

  setNoDelay(on: boolean): void {
    this.#set(NO_DELAY, on);
    this.#open?.setNoDelay(on);
  }

  /** Node calls this again once the socket has connected. */
  setKeepAlive(on: boolean, idle: number, interval = 0, count = 0): void {
    this.#open?.setKeepAlive(on, Math.max(idle, 0) * 1000, Math.max(interval, 0) * 1000, count);
  }

  setReferenced(referenced: boolean): void {
    this.#set(UNREFERENCED, !referenced);
    this.#updateHold();
  }

  // What the connection reports.

  onConnect(): void {}

  onData(chunk: Buffer): boolean {
    // Once the socket is destroyed, a connection that is still draining has nobody to deliver to.
    if (this.isClosed) return true;
    if (this.#mayDeliverAtOnce) {
      try {
        this.#deliver(chunk);
      } catch (error) {
        throwLater(error);
      }
      return true;
    }
    this.#inbox ??= [];
    this.#inbox.push(chunk);
    this.#schedule();
    // What we take ahead no longer counts as unread, and so would escape a limit.
    if (this.settings.receiveLimit) return false;
    return this.#is(READING) && this.#inbox.reduce((sum, { length }) => sum + length, 0) < MOST_AHEAD;
  }

  onEnd(): void {
    this.#set(FIN_RECEIVED, true);
    this.#schedule();
  }

  onTimestampsLost(): void {
    if (this.connection) this.runtime.checkBackground(this.connection);
  }

  onWritable(): void {
    this.handle.noteActivity();
    this.#continueWrite();
  }

  onClose(error: TcpErrorCode | undefined): void {
    this.#error = error;
    if (error) this.#schedule();
  }

  /** The connection while the socket may use it. */
  get #open(): Connection | undefined {
    return this.isClosed ? undefined : this.connection;
  }

  get #hasNews(): boolean {
    return this.#inbox !== undefined || this.#is(FIN_RECEIVED) || this.#error !== undefined;
  }

  /** The first chunk of a turn need not wait for its end, so a reply can carry the ACK. */
  get #mayDeliverAtOnce(): boolean {
    const isFirst = this.#inbox === undefined && this.#turn !== this.runtime.driver.turn;
    return isFirst && this.#is(READING) && this.handle.reader !== 'native';
  }

  #attach(connection: Connection): void {
    const { runtime } = this;
    const { background } = this.settings;
    this.connection = connection;
    this.#turn = runtime.driver.turn;
    connection.user = this;
    runtime.sockets.add(this);
    if (this.socket?.writableEnded) connection.willShutdown();
    if (this.#is(NO_DELAY)) connection.setNoDelay(true);
    if (background !== connection.settings.background) connection.setBackground(background);
    if (background) runtime.checkBackground(connection);
    runtime.logConnection(connection, 'connection opened');
  }

  /** `isWhole` is false if more of its buffer is still to be delivered. */
  #deliver(chunk: Buffer, isWhole = true): void {
    const isCopied = this.handle.reader !== 'stream';
    this.#turn = this.runtime.driver.turn;
    this.bytesRead += chunk.length;
    this.handle.deliver(chunk);
    if (isCopied && isWhole) recycle(chunk);
  }

  #schedule(): void {
    if (this.#is(SCHEDULED | CLOSED)) return;
    this.#set(SCHEDULED, true);
    fromEventLoop(() => this.#run());
  }

  /** Tells the program what has waited, in order: data, the end, an error. */
  #run(): void {
    this.#set(SCHEDULED, false);
    try {
      while (this.#inbox && this.#is(READING)) this.#deliverFrom(this.#inbox);
    } finally {
      // A handler has thrown.
      if (this.#inbox && this.#is(READING)) this.#schedule();
    }
    if (this.#is(FIN_RECEIVED) && this.#is(READING) && !this.#is(END_REPORTED | CLOSED)) {
      this.#set(END_REPORTED, true);
      this.#updateHold();
      if (this.#error) this.#schedule();
      this.handle.emitEOF();
    } else if (this.#error) {
      this.#reportError(this.#error);
    }
  }

  #deliverFrom(inbox: Buffer[]): void {
    const chunk = inbox[0] as Buffer;
    const { room } = this.handle;
    if (room === 0) {
      this.#fail('ENOBUFS');
      return;
    }
    if (chunk.length > room) inbox[0] = chunk.subarray(room);
    else inbox.shift();
    if (inbox.length === 0) this.#inbox = undefined;
    try {
      this.#deliver(chunk.length > room ? chunk.subarray(0, room) : chunk, chunk.length <= room);
    } finally {
      if (this.#inbox === undefined) this.connection?.resume();
    }
  }

  #reportError(error: TcpErrorCode): void {
    this.#continueWrite();
    // As with a kernel socket, a reset is noticed by the next read or write: the stream keeps what it has buffered.
    if (!isReset(error) || (this.#is(READING) && !this.#is(FIN_RECEIVED))) this.#fail(error);
  }

  #fail(code: string): void {
    this.#set(READING, false);
    if (!this.isClosed) this.handle.enter(() => this.socket?.destroy(systemError('read', code)));
  }

  #send(chunks: Write['chunks'], first: number, start: number, callback: WriteCallback, corked: boolean): void {
    const connection = this.#open;
    if (connection === undefined || connection.isClosed || connection.sender.buffer.finished) {
      callback(systemError('write', this.#whyUnwritable));
      return;
    }
    let index = first;
    let offset = start;
    for (let chunk = chunks[index]; chunk !== undefined; chunk = chunks[++index]) {
      if (chunk.length > 0) offset += connection.write(chunk, offset);
      if (offset < chunk.length) break;
      offset = 0;
    }
    if (index < chunks.length) this.#write = { chunks, index, offset, callback, followers: [] };
    if (!corked) connection.push();
    if (index === chunks.length) callback();
  }

  get #whyUnwritable(): string {
    if (this.isClosed) return 'ECANCELED';
    const error = this.connection?.error ?? 'EPIPE';
    return this.#is(FIN_RECEIVED) && isReset(error) ? 'EPIPE' : error;
  }

  #continueWrite(): void {
    const write = this.#write;
    if (write === undefined) return;
    this.#write = undefined;
    this.handle.enter(() => {
      this.#send(write.chunks, write.index, write.offset, write.callback, false);
      for (const follower of write.followers) follower();
    });
  }

  /** As in libuv, a socket keeps the process alive while it connects or reads. The driver sees to what it has written. */
  #updateHold(): void {
    const connecting = this.connection === undefined && this.dial?.started === true;
    const reading = this.#is(READING) && !this.#is(UNREFERENCED | END_REPORTED);
    const hold = (connecting || reading) && !this.isClosed;
    if (hold === this.#is(HOLDING)) return;
    this.#set(HOLDING, hold);
    if (hold) this.runtime.driver.hold();
    else this.runtime.driver.release();
  }

  /** Whether any of `flags` is set. */
  #is(flags: number): boolean {
    return (this.#flags & flags) !== 0;
  }

  #set(flag: number, on: boolean): void {
    this.#flags = on ? this.#flags | flag : this.#flags & ~flag;
  }
}

function isReset(error: TcpErrorCode): boolean {
  return error === 'ECONNRESET' || error === 'EPIPE';
}
