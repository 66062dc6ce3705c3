import net from 'node:net';
import type { ConnectionInfo } from '../tcp/info.ts';
import { resolveSettings, type TcpOptions } from '../tcp/options.ts';
import type { BackgroundOptions } from '../tcp/rledbat/types.ts';
import { requireTcp } from './arguments.ts';
import { channels } from './diagnostics.ts';
import { Dial } from './dial.ts';
import { stackClosed } from './errors.ts';
import { type LookupOptions, lookupFor } from './lookup.ts';
import {
  connectAsNode,
  installKernelHandle,
  lastingNames,
  normalizeArguments,
  socketMethods,
} from './node-internals.ts';
import type { Runtime } from './runtime.ts';
import { Transport } from './transport.ts';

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

export interface ConnectOptions extends SocketOptions, LookupOptions {
  timeout?: number | undefined;
}

const TRANSPORT = Symbol('transport');

type Linked = net.Socket & { [TRANSPORT]?: Transport };

function transportOf(socket: net.Socket): Transport {
  return (socket as Linked)[TRANSPORT] as Transport;
}

/** A `net.Socket` on a stack. Node's constructor makes it, so this class has only methods. */
export class Socket extends net.Socket {
  /** The server that accepted this socket. */
  declare server: net.Server | null;

  override connect(options: ConnectOptions | net.SocketConnectOpts, listener?: () => void): this;
  override connect(port: number, host?: string, listener?: () => void): this;
  override connect(port: number | string, listener?: () => void): this;
  override connect(...args: unknown[]): this {
    connectOnStack(transportOf(this).runtime, this, args);
    return this;
  }

  /** A snapshot of TCP's variables and counters. It stays readable after the socket closes. */
  info(): ConnectionInfo {
    return transportOf(this).info();
  }

  /** Turns rLEDBAT on or off for what this socket receives, at any time. */
  setBackground(background: boolean | BackgroundOptions = true): this {
    transportOf(this).setBackground(background);
    return this;
  }

  override end(callback?: () => void): this;
  override end(chunk: Uint8Array | string, callback?: () => void): this;
  override end(chunk: Uint8Array | string, encoding?: BufferEncoding, callback?: () => void): this;
  override end(chunk?: unknown, encoding?: unknown, callback?: () => void): this {
    super.end(chunk as string, encoding as BufferEncoding, callback);
    // The handle hears of it only after the last write, which a peer that never reads would put off for ever.
    if (this.writableLength > 0 && !this.destroyed) transportOf(this).connection?.willShutdown();
    return this;
  }
}

Object.assign(Socket.prototype, socketMethods, lastingNames(transportOf));

/** Does for a new `net.Socket` what a constructor of `Socket` would. */
export function initSocket(runtime: Runtime, socket: net.Socket, options: TcpOptions): void {
  (socket as Linked)[TRANSPORT] = new Transport(runtime, resolveSettings(options, runtime.settings));
}

const { connect, end, info, setBackground } = Socket.prototype;
const METHODS = { ...Socket.prototype, connect, end, info, setBackground };

/**
 * Makes a `Socket` of what Node has made for an accepted connection. A change of prototype would be simpler, but before
 * Node 24 it gives each socket a shape of its own, which doubles the cost of an HTTP request.
 */
export function adoptSocket(socket: net.Socket, transport: Transport): void {
  Object.assign(socket, METHODS);
  (socket as Linked)[TRANSPORT] = transport;
}

/** The `instanceof` of `stack.Socket`, which knows adopted sockets too. Its subclasses inherit it. */
export function hasInstance(this: { prototype: object }, value: unknown): boolean {
  const isOurs = (value as Socket | undefined)?.connect === connect;
  const isLinked = value instanceof Object && TRANSPORT in value && !('encrypted' in value);
  const isAdopted = this.prototype === Socket.prototype && (isOurs || isLinked);
  return isAdopted || Object.prototype.isPrototypeOf.call(this.prototype, value as object);
}

/** As `socket.connect(...args)`, for any `net.Socket` or `tls.TLSSocket`. */
export function connectOnStack(runtime: Runtime, socket: net.Socket, args: unknown[]): void {
  const [options, listener] = normalizeArguments<ConnectOptions>(args);
  requireTcp(options);
  if (options.signal?.aborted && socket.destroyed) return;
  const previous = (socket as Linked)[TRANSPORT];
  if (previous && !previous.isClosed && (socket.connecting || previous.connection) && previous.socket) {
    // The handle refuses, as the kernel's would.
    connectAsNode(socket, options, listener);
    return;
  }

  const transport = new Transport(runtime, resolveSettings(options, previous?.settings ?? runtime.settings));
  const delay = options.autoSelectFamilyAttemptTimeout ?? net.getDefaultAutoSelectFamilyAttemptTimeout();
  const dialOptions = { ...options, autoSelectFamilyAttemptTimeout: delay };
  const dial = new Dial(runtime, transport.handle, dialOptions, transport.settings);
  transport.dial = dial;
  transport.handle.install(socket);
  link(socket, transport);

  const lookup = lookupFor(runtime, options, (answers) => {
    if (!socket.connecting) return answers;
    if (runtime.leavesToKernel(answers[0]?.address)) {
      installKernelHandle(socket);
      if (!transport.isReferenced) socket.unref();
      return answers;
    }
    // Node gets the first address, and the dial the rest.
    const rest = answers.slice(1);
    dial.alternatives = rest.map(({ address }) => address);
    if (rest.length > 0) Object.assign(socket, { autoSelectFamilyAttemptedAddresses: [] });
    socket.once('lookup', (_error, _address, _family, host) => {
      for (const { address, family } of rest) socket.emit('lookup', null, address, family, host);
    });
    return answers.slice(0, 1);
  });
  const isBadLookup = options.lookup != null && typeof options.lookup !== 'function';
  connectAsNode(socket, isBadLookup ? options : { ...options, lookup }, listener);

  if (runtime.closing) socket.destroy(stackClosed());
  if (transport.isClosed) return;
  runtime.sockets.add(transport);
  runtime.syncObserver();
  if (channels.clientSocket.hasSubscribers) channels.clientSocket.publish({ socket });
}

/** A socket of another class keeps that class, and gets our methods as its own. */
function link(socket: Linked, transport: Transport): void {
  if (!(TRANSPORT in socket)) {
    const added = (['info', 'setBackground'] as const).filter((name) => !(name in socket));
    Object.assign(socket, socketMethods, Object.fromEntries(added.map((name) => [name, Socket.prototype[name]])));
  }
  socket[TRANSPORT] = transport;
}
