// Every use of Node's private interfaces is in this file, and is checked as it loads. `net`, `tls`, `http` and `http2`
// work on a *handle*, which libuv otherwise supplies. Ours is a `JSStream`, the kind that native code can read and write.
import { AsyncResource } from 'node:async_hooks';
import { createRequire } from 'node:module';
import net from 'node:net';
import { PassThrough } from 'node:stream';
import { codedError, type SystemError, systemError, throwLater } from './errors.ts';

export type WriteCallback = (error?: SystemError) => void;

/** What a handle needs of TCP. */
export interface HandleUser {
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly isClosed: boolean;
  readonly localName: net.AddressInfo | undefined;
  readonly peerName: net.AddressInfo | undefined;
  typeOfService: number;
  connect(address: string, connected: () => void): void;
  setReading(reading: boolean): void;
  /** Sends nothing before `push` if `corked`. */
  write(chunks: readonly Uint8Array[], callback: WriteCallback, corked: boolean): void;
  push(): void;
  shutdown(callback: () => void): void;
  close(reset: boolean): void;
  setNoDelay(on: boolean): void;
  /** In seconds; 0 for the default. */
  setKeepAlive(on: boolean, idle: number, interval?: number, count?: number): void;
  setReferenced(referenced: boolean): void;
}

interface JsStream {
  readStart(): number;
  readBuffer(chunk: Uint8Array): void;
  emitEOF(): void;
  useUserBuffer(buffer: Uint8Array): void;
  finishWrite(request: object, errno: number): void;
  finishShutdown(request: object, errno: number): void;
}

interface TcpHandle {
  close(callback?: () => void): void;
}

interface Bindings {
  JSStream: new () => JsStream;
  TCP: new (type: 0) => TcpHandle;
}

interface ConnectRequest {
  oncomplete(status: 0, handle: unknown, request: ConnectRequest, readable: true, writable: true): void;
}

type Written = { chunk: Uint8Array | string; encoding: BufferEncoding };

interface SocketInternals extends net.Socket {
  [key: symbol]: unknown;
  _handle: object | null;
  _peername: object | null;
  _pendingData: unknown;
  ssl?: unknown;
  _unrefTimer(): void;
  _reset(): net.Socket;
  _getpeername(): Partial<net.AddressInfo>;
  _getsockname(): Partial<net.AddressInfo>;
  _writeGeneric(many: boolean, data: Written[] | Written['chunk'], encoding: BufferEncoding, done: WriteCallback): void;
}

interface ServerInternals extends net.Server {
  _handle: object | null;
  _listen2(address: string | null, port: number, family: number, backlog?: number, fd?: number, flags?: number): void;
}

interface KernelListener extends TcpHandle {
  onconnection(status: number, client: object): void;
  listen(backlog: number): number;
  unref(): void;
}

const netInternals = net as unknown as {
  _normalizeArgs(args: readonly unknown[]): [object, (() => void) | null];
  _createServerHandle(address: string, port: number, family: number): KernelListener | number;
};
const socketPrototype = net.Socket.prototype as SocketInternals;
const serverPrototype = net.Server.prototype as ServerInternals;

function required<T>(name: string, found: T | undefined): T {
  if (found) return found;
  const message = `Node ${process.version} lacks ${name}, which ebbtcp needs. Use Node 20 to 26, or a newer ebbtcp.`;
  throw codedError('ERR_NODE_UNSUPPORTED', message);
}

function symbolOf(object: object, name: string): symbol {
  const symbol = Object.getOwnPropertySymbols(object).find(({ description }) => description === name);
  return required(name, symbol);
}

function requireMembers(object: object, ...names: string[]): void {
  for (const name of names) required(name, name in object);
}

function loadBindings(): Partial<Bindings> {
  try {
    const { binding } = process as unknown as { binding(name: string): object };
    return { ...binding('js_stream'), ...binding('tcp_wrap') };
  } catch {
    // The permission model forbids `process.binding`. TLS has both classes too, but takes long to load.
    const { TLSSocket } = createRequire(import.meta.url)('node:tls');
    const beneath = (stream?: PassThrough) => new TLSSocket(stream, { ca: [] })._handle?._parent?.constructor;
    return { JSStream: beneath(new PassThrough()), TCP: beneath() };
  }
}

const bindings = loadBindings();
const JSStream = required('JSStream', bindings.JSStream);
const TCP = required('TCP', bindings.TCP);
requireMembers(JSStream.prototype, 'isStreamBase', 'readStart', 'readBuffer', 'emitEOF', 'useUserBuffer');
requireMembers(JSStream.prototype, 'finishWrite', 'finishShutdown');
requireMembers(socketPrototype, '_handle', '_writeGeneric', '_unrefTimer', '_reset', '_getpeername', '_getsockname');
requireMembers(serverPrototype, '_listen2');
requireMembers(net, '_normalizeArgs', '_createServerHandle');

const sampleHandle = new TCP(0);
const sampleSocket = new net.Socket({ handle: sampleHandle, manualStart: true } as object);
sampleHandle.close(nothing);
const OWNER = symbolOf(sampleHandle, 'owner_symbol');
const ON_CLOSE = symbolOf(sampleHandle, 'handle_onclose');
const USER_BUFFER = symbolOf(sampleSocket, 'kBuffer');
const REPLACE_HANDLE = symbolOf(socketPrototype, 'kReinitializeHandle');

const { readStart: callBackFromNative } = JSStream.prototype as JsStream;
const { connect: nodeConnect, resetAndDestroy, _writeGeneric, _getpeername, _getsockname } = socketPrototype;
const { listen: nodeListen, _listen2: nodeBind } = serverPrototype;

function nothing(): void {}

// Callbacks.

let entered: ((argument: never) => void) | undefined;
let enteredWith: unknown;

class Callbacks extends JSStream {
  /** Runs `step` as libuv runs a handle's callback: in its async context, with an exception an uncaught one. */
  enter<T>(step: (this: this, argument: T) => void, argument?: T): void {
    entered = step;
    enteredWith = argument;
    callBackFromNative.call(this);
  }

  /** Native code calls this for `enter`, and when it wants data itself. */
  onreadstart(): number {
    const step = entered;
    if (step === undefined) return this.readStart();
    const argument = enteredWith;
    entered = enteredWith = undefined;
    try {
      step.call(this, argument as never);
    } catch (error) {
      throwLater(error);
    }
    return 0;
  }
}

let tasks: (() => void)[] = [];
/** While a task runs, what has to wait for its native calls to return. */
let afterNative: (() => void)[] | undefined;
let ticksRunInTasks = false;

/**
 * Runs `task` at the end of this turn of the event loop, and outside any callback, as libuv's own code runs. Only
 * there does Node run ticks and promises after *each* callback, which streams, TLS and HTTP/2 count on for their order.
 */
export function fromEventLoop(task: () => void): void {
  if (tasks.push(task) === 1) new Alarm(0).close();
}

class Alarm extends TCP {
  /** Node looks up a closed handle's callback just before it begins that callback. */
  get [ON_CLOSE](): () => void {
    const due = tasks;
    let next = 0;
    tasks = [];
    afterNative = [];
    try {
      if (!ticksRunInTasks) checkTicks();
      while (next < due.length) {
        due[next++]?.();
        settleNative();
      }
    } finally {
      // Anything is left only after an exception, which must reach Node: catching it would corrupt the async context.
      for (const task of [...afterNative, ...due.slice(next)]) fromEventLoop(task);
      afterNative = undefined;
    }
    return nothing;
  }
}

function checkTicks(): void {
  Promise.resolve().then(() => {
    ticksRunInTasks = true;
  });
  new Callbacks().enter(nothing);
  required('a way to run code outside a callback', ticksRunInTasks);
}

/** Native code must not hear that a request has finished before the call that made it has returned. */
function whenNativeReturns(step: () => void): void {
  if (afterNative) afterNative.push(step);
  else process.nextTick(step);
}

function settleNative(): void {
  while (afterNative?.length) afterNative.shift()?.();
}

// Sockets.

const NOT_CONNECTED = systemError('getpeername', 'ENOTCONN').errno;

function fill(out: object, name: object | undefined): number {
  Object.assign(out, name);
  return name ? 0 : NOT_CONNECTED;
}

/** Told of the socket that Node is making for an accepted connection. */
let onAccepted: ((socket: net.Socket) => void) | undefined;

/** A `net.Socket`'s or a `tls.TLSSocket`'s handle. */
export class Handle extends Callbacks {
  readonly user: HandleUser;
  socket = undefined as SocketInternals | undefined;
  /** Who takes the data. `native` is TLS, HTTP/2 or the buffer of `onread`; `parser` is that of an HTTP server. */
  reader: 'stream' | 'parser' | 'native' = 'stream';
  /** Node's own note of whether it has called `readStart`. */
  reading = false;
  declare bound: { address: string; port: number } | undefined;

  constructor(user: HandleUser) {
    super();
    this.user = user;
  }

  // For the user.

  /** Makes this the handle of a socket that is about to connect. */
  install(socket: net.Socket): void {
    this.socket = socket as SocketInternals;
    replaceHandle(this.socket, this);
  }

  /** The most that `deliver` takes at once. */
  get room(): number {
    return (this.socket?.[USER_BUFFER] as Partial<Uint8Array> | null)?.length ?? Infinity;
  }

  deliver(chunk: Buffer): void {
    if (this.reader === 'stream') {
      this.enter(this.pushToStream, chunk);
    } else {
      this.readBuffer(chunk);
      if (this.reader === 'native') settleNative();
    }
  }

  /** Restarts the socket's timeout. */
  noteActivity(): void {
    this.socket?._unrefTimer();
  }

  /** What `readBuffer` would lead to, without its copy. */
  private pushToStream(chunk: Buffer): void {
    this.noteActivity();
    if (this.socket?.push(chunk)) return;
    this.reading = false;
    this.readStop();
  }

  // For Node's JavaScript.

  get [OWNER](): net.Socket | undefined {
    return this.socket;
  }

  set [OWNER](socket: SocketInternals) {
    if (this.socket) return;
    this.socket = socket;
    onAccepted?.(socket);
  }

  /** Everything native asks this before it takes over the reading. */
  get isStreamBase(): boolean {
    if (this.reader === 'parser') Object.defineProperty(this, '_consumed', { value: true, writable: true });
    this.reader = 'native';
    return true;
  }

  get _consumed(): boolean {
    return this.reader === 'parser';
  }

  set _consumed(_: boolean) {
    this.reader = 'parser';
  }

  override useUserBuffer(buffer: Uint8Array): void {
    this.reader = 'native';
    super.useUserBuffer(buffer);
  }

  get bytesRead(): number {
    return this.user.bytesRead;
  }

  get bytesWritten(): number {
    return this.user.bytesWritten;
  }

  /** The user binds when it connects. Node only checks that the port is the one that it asked for. */
  bind(address: string, port: number): number {
    this.bound = { address, port };
    return 0;
  }

  bind6(address: string, port: number): number {
    return this.bind(address, port);
  }

  connect(request: ConnectRequest, address: string): number {
    this.user.connect(address, () => request.oncomplete(0, this.socket?._handle, request, true, true));
    return 0;
  }

  connect6(request: ConnectRequest, address: string): number {
    return this.connect(request, address);
  }

  getsockname(out: object): number {
    return fill(out, this.user.localName ?? this.bound);
  }

  getpeername(out: object): number {
    return fill(out, this.user.peerName);
  }

  override readStart(): number {
    this.user.setReading(true);
    return 0;
  }

  readStop(): number {
    this.user.setReading(false);
    return 0;
  }

  setNoDelay(on: boolean): number {
    this.user.setNoDelay(on);
    return 0;
  }

  setKeepAlive(on: boolean, idle: number, interval?: number, count?: number): number {
    this.user.setKeepAlive(on, idle, interval, count);
    return 0;
  }

  setTypeOfService(value: number): number {
    this.user.typeOfService = value;
    return 0;
  }

  getTypeOfService(): number {
    return this.user.typeOfService;
  }

  ref(): void {
    this.user.setReferenced(true);
  }

  unref(): void {
    this.user.setReferenced(false);
  }

  close(callback?: () => void): void {
    this.user.close(false);
    if (callback) fromEventLoop(() => this.enter(callback));
  }

  reset(callback: () => void): number {
    this.user.close(true);
    this.close(callback);
    return 0;
  }

  // For Node's native code.

  isClosing(): boolean {
    return this.user.isClosed;
  }

  onreadstop(): number {
    return this.readStop();
  }

  onwrite(request: object, chunks: Buffer[]): number {
    // In a task, ticks run as this returns, with the caller half way through its write. Sending could cause some.
    const corked = afterNative !== undefined;
    if (corked) whenNativeReturns(() => this.user.push());
    this.user.write(chunks, (error) => whenNativeReturns(() => this.finishWrite(request, error?.errno ?? 0)), corked);
    return 0;
  }

  onshutdown(request: object): number {
    this.user.shutdown(() => whenNativeReturns(() => this.finishShutdown(request, 0)));
    return 0;
  }
}

function replaceHandle(socket: SocketInternals, handle: object): void {
  socket._peername = null;
  (socket[REPLACE_HANDLE] as (handle: object) => void)(handle);
  // Closing the old handle of a TLS socket clears this.
  if ('ssl' in socket) socket.ssl = socket._handle;
}

/** Gives a socket that has not yet sent its SYN back to the kernel. */
export function installKernelHandle(socket: net.Socket): void {
  replaceHandle(socket as SocketInternals, new TCP(0));
}

/** Whether the socket has a descriptor, or runs over another stream. */
export function isBound(socket: net.Socket): boolean {
  const handle = (socket as SocketInternals)._handle as { fd: number; _parentWrap?: object } | null;
  return handle !== null && !socket.destroyed && (handle.fd >= 0 || Boolean(handle._parentWrap));
}

function toBytes(chunk: Written['chunk'], encoding: BufferEncoding): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
}

/** Replaces the methods of `net.Socket` that would refuse our handle, or copy every write to it. */
export const socketMethods: object & ThisType<SocketInternals> = {
  _writeGeneric(many: boolean, data: Written[] | Written['chunk'], encoding: BufferEncoding, done: WriteCallback) {
    const handle = this._handle;
    if (this.connecting || !(handle instanceof Handle)) return _writeGeneric.call(this, many, data, encoding, done);
    this._pendingData = null;
    this._unrefTimer();
    const chunks = Array.isArray(data)
      ? data.map((each) => toBytes(each.chunk, each.encoding))
      : [toBytes(data, encoding)];
    handle.user.write(chunks, done, false);
  },

  resetAndDestroy() {
    if (!(this._handle instanceof Handle)) return resetAndDestroy.call(this);
    return this.connecting ? this.once('connect', this._reset) : this._reset();
  },
};

/** Methods that let a socket tell its addresses after it has closed, too. */
export function lastingNames(userOf: (socket: net.Socket) => HandleUser): object & ThisType<SocketInternals> {
  return {
    _getpeername() {
      return (this.destroyed && userOf(this).peerName) || _getpeername.call(this);
    },
    _getsockname() {
      return (this.destroyed && userOf(this).localName) || _getsockname.call(this);
    },
  };
}

/** Sorts out the overloads that `connect` and `listen` share. `net.connect` passes on what it has sorted out. */
export function normalizeArguments<Options>(args: readonly unknown[]): [Options, (() => void) | undefined] {
  const [options, listener] = netInternals._normalizeArgs(Array.isArray(args[0]) ? args[0] : args);
  return [options as Options, listener ?? undefined];
}

/** Node's own `socket.connect()`, whatever has replaced it since. */
export function connectAsNode(socket: net.Socket, options: object, listener: (() => void) | undefined): void {
  Reflect.apply(nodeConnect, socket, [options, listener]);
}

// Servers.

const NO_CONTEXT = new AsyncResource('EBBTCP');

/** An accepted connection belongs to nobody's async context. */
export function acceptedHandle(user: HandleUser): Handle {
  return NO_CONTEXT.runInAsyncScope(() => new Handle(user));
}

/** Where `server.listen()` is to listen, once Node has checked its arguments and resolved the host. */
export interface ListenPlace {
  readonly address: string | undefined;
  readonly port: number;
  readonly backlog: number | undefined;
  readonly ipv6Only: boolean;
  readonly reusePort: boolean;
}

export interface ListenUser {
  readonly name: net.AddressInfo;
  setReferenced(referenced: boolean): void;
  close(): void;
}

/** A `net.Server`'s handle. */
export class ListenHandle extends Callbacks {
  declare onconnection: (status: number, client: object) => void;
  readonly #user: ListenUser;
  readonly #inKernel: TcpHandle[] = [];

  constructor(user: ListenUser) {
    super();
    this.#user = user;
  }

  /** `prepare` gets the new socket before the program does, and `announce` after. Neither is called if Node drops it. */
  accept(client: Handle, prepare: (socket: net.Socket) => void, announce: (socket: net.Socket) => void): void {
    this.enter(() => {
      onAccepted = prepare;
      try {
        this.onconnection(0, client);
      } finally {
        onAccepted = undefined;
      }
      if (client.socket) announce(client.socket);
    });
  }

  /** Also takes the connections to an address of the kernel's, on the same port. Returns 0 or an errno. */
  listenInKernel(address: string): number {
    const listener = netInternals._createServerHandle(address, this.#user.name.port, net.isIP(address));
    if (typeof listener === 'number') return listener;
    listener.onconnection = (status, client) => this.enter(() => this.onconnection(status, client));
    listener.unref();
    this.#inKernel.push(listener);
    return listener.listen(511);
  }

  listen(): number {
    return 0;
  }

  getsockname(out: object): number {
    return fill(out, this.#user.name);
  }

  ref(): void {
    this.#user.setReferenced(true);
  }

  unref(): void {
    this.#user.setReferenced(false);
  }

  close(): void {
    for (const listener of this.#inKernel) listener.close();
    this.#user.close();
  }
}

/** libuv's `uv_tcp_flags`. */
const IPV6_ONLY = 1;
const REUSE_PORT = 2;

/** Node's own `server.listen()` for a TCP port, over the handle that `open` gives, or the kernel's if it gives none. */
export function listenAsNode(
  server: net.Server,
  args: unknown[],
  open: (place: ListenPlace) => ListenHandle | Error | undefined,
): void {
  const bind: ServerInternals['_listen2'] = function (
    this: ServerInternals,
    address,
    port,
    family,
    backlog,
    fd,
    flags,
  ) {
    // The server may later listen on a path or a descriptor.
    if (family !== 4 && family !== 6) return nodeBind.call(this, address, port, family, backlog, fd, flags);
    const [ipv6Only, reusePort] = [IPV6_ONLY, REUSE_PORT].map((flag) => ((flags ?? 0) & flag) !== 0) as [
      boolean,
      boolean,
    ];
    const handle = open({ address: address ?? undefined, port, backlog, ipv6Only, reusePort });
    if (handle instanceof Error) return process.nextTick(() => this.emit('error', handle));
    if (handle) this._handle = handle;
    nodeBind.call(this, address, port, family, backlog, fd, flags);
  };
  Object.defineProperty(server, '_listen2', { value: bind, configurable: true });
  const [options, listener] = normalizeArguments<net.ListenOptions>(args);
  const backlog = args.slice(1, 3).find((each) => typeof each === 'number');
  const port = options === args[0] ? {} : { port: typeof args[0] === 'function' ? 0 : options.port };
  // Unless it is exclusive, a worker of `cluster` asks the primary for a handle of the kernel's.
  Reflect.apply(nodeListen, server, [{ backlog, ...options, ...port, exclusive: true }, listener]);
}
