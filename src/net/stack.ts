import { EventEmitter } from 'node:events';
import type http from 'node:http';
import type https from 'node:https';
import net from 'node:net';
import type tls from 'node:tls';
import type { StackStats } from '../stack/stats.ts';
import { resolveSettings, type TcpOptions } from '../tcp/options.ts';
import { checkDuration } from './arguments.ts';
import * as clients from './clients.ts';
import { codedError, invalidType } from './errors.ts';
import { fromEventLoop, normalizeArguments } from './node-internals.ts';
import { Runtime, type RuntimeParts } from './runtime.ts';
import { attachServer, Server, type ServerOptions } from './server.ts';
import {
  abandonAtExit,
  abandonConnections,
  closeSocket,
  drainSockets,
  forgetAtExit,
  forgetConnections,
} from './shutdown.ts';
import { type ConnectOptions, hasInstance, initSocket, Socket, type SocketOptions } from './socket.ts';

const CLOSE_TIMEOUT = 10_000;

type ConnectionListener = (socket: Socket) => void;

interface Connect {
  (options: ConnectOptions | net.NetConnectOpts, listener?: () => void): Socket;
  (port: number, host?: string, listener?: () => void): Socket;
  (port: number, listener?: () => void): Socket;
}

type ServerArguments = [listener?: ConnectionListener] | [options?: ServerOptions, listener?: ConnectionListener];

export interface StackParts extends RuntimeParts {
  readonly recorder: { close(): Promise<void> } | undefined;
  /** The stack sets these two, and the link calls them. */
  readonly trouble: { warn(message: string, code?: string): void; fail(error: Error): void };
}

type CloseResult = {
  /** Connections that were reset because the peer had not acknowledged everything in time. */
  readonly reset: number;
};

const runtimes = new WeakMap<Stack, Runtime>();

/** Not public. */
export function runtimeOf(stack: Stack): Runtime {
  return runtimes.get(stack) as Runtime;
}

/** One TCP/IP host on one link. It stands in for the `net` module, so those members work when detached from it. */
export class Stack extends EventEmitter<{ warning: [Error & { code: string }]; error: [Error]; close: [] }> {
  readonly Socket: new (
    options?: SocketOptions,
  ) => Socket;
  readonly Server: new (
    ...args: ServerArguments
  ) => Server;
  readonly isIP = net.isIP;
  readonly isIPv4 = net.isIPv4;
  readonly isIPv6 = net.isIPv6;
  readonly BlockList = net.BlockList;
  readonly SocketAddress = net.SocketAddress;
  readonly getDefaultAutoSelectFamily = net.getDefaultAutoSelectFamily;
  readonly setDefaultAutoSelectFamily = net.setDefaultAutoSelectFamily;
  readonly getDefaultAutoSelectFamilyAttemptTimeout = net.getDefaultAutoSelectFamilyAttemptTimeout;
  readonly setDefaultAutoSelectFamilyAttemptTimeout = net.setDefaultAutoSelectFamilyAttemptTimeout;
  readonly #runtime: Runtime;
  readonly #recorder: StackParts['recorder'];
  #closed: Promise<CloseResult> | undefined;

  /** Programs use `createStack()`. */
  constructor(parts: StackParts) {
    super();
    const runtime = new Runtime(this, parts);
    this.#runtime = runtime;
    runtimes.set(this, runtime);
    this.#recorder = parts.recorder;
    this.Socket = constructorOf(Socket, net.Socket, initSocket.bind(null, runtime)) as Stack['Socket'];
    Object.defineProperty(this.Socket, Symbol.hasInstance, { value: hasInstance });
    this.Server = constructorOf(Server, net.Server, attachServer.bind(null, runtime)) as Stack['Server'];
    parts.trouble.warn = (message, code = 'EBBTCP_LINK') => {
      runtime.warn(code, message);
      // An open port is too grave to go unheard.
      const unheard = runtime.logger === undefined && this.listenerCount('warning') === 0;
      if (unheard && code === 'EBBTCP_UNSHIELDED') process.emitWarning(message, { code });
    };
    parts.trouble.fail = (error) => process.nextTick(() => this.#onLinkFailure(error));
    abandonAtExit(runtime);
  }

  /** The stack's own addresses. */
  get addresses(): string[] {
    return this.#runtime.link.addresses.map(String);
  }

  get link(): { readonly name: string; readonly mtu: number; readonly offload: boolean } {
    const { name, mtu, offload } = this.#runtime.link;
    return { name, mtu, offload };
  }

  readonly connect: Connect = (...args: unknown[]) => {
    const [options, listener] = normalizeArguments<ConnectOptions>(args);
    const socket = new this.Socket(options);
    if (options.timeout) socket.setTimeout(options.timeout);
    return socket.connect(options, listener);
  };

  readonly createConnection: Connect = this.connect;

  readonly createServer = (...args: ServerArguments): Server => new this.Server(...args);

  /** As `tls.connect(options)`. */
  connectTls(options: clients.TlsConnectOptions, listener?: () => void): tls.TLSSocket {
    return clients.connectTls(this.#runtime, options, listener);
  }

  /** Moves an `http`, `https`, `http2`, `tls` or `net` server to this stack: its `listen()` then listens here. */
  attach<S extends net.Server>(server: S, options: TcpOptions = {}): S {
    if (!(server instanceof net.Server)) {
      throw invalidType('server', 'a net.Server, such as http.createServer(app)', typeof server);
    }
    if (server.listening) {
      throw codedError('ERR_SERVER_ALREADY_LISTEN', 'The server is listening already: attach it before listen().');
    }
    attachServer(this.#runtime, server, options);
    return server;
  }

  httpAgent(options: http.AgentOptions & TcpOptions = {}): http.Agent {
    resolveSettings(options);
    return clients.httpAgent(this.#runtime, options);
  }

  httpsAgent(options: https.AgentOptions & TcpOptions = {}): https.Agent {
    resolveSettings(options);
    return clients.httpsAgent(this.#runtime, options);
  }

  /** An undici `Agent`, for the `dispatcher` option of `fetch` and of undici. */
  dispatcher(options: clients.DispatcherOptions = {}): clients.Dispatcher {
    resolveSettings(options);
    return clients.dispatcher(this.#runtime, options);
  }

  stats(): StackStats {
    return this.#runtime.host.stats();
  }

  /** Closes every server, delivers what was written within `timeout` milliseconds, resets the rest, closes the link. */
  async close({ timeout = CLOSE_TIMEOUT }: { timeout?: number } = {}): Promise<CloseResult> {
    const bound = timeout === Infinity ? timeout : checkDuration('timeout', timeout);
    this.#closed ??= this.#close(bound);
    return this.#closed;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  async #close(timeout: number): Promise<CloseResult> {
    const runtime = this.#runtime;
    runtime.closing = true;
    for (const { server } of runtime.servers) server.close();
    await drainSockets(runtime, timeout);
    const reset = runtime.closed ? 0 : abandonConnections(runtime);
    if (reset > 0) runtime.warn('EBBTCP_UNDELIVERED', `Reset ${reset} connection(s) with undelivered data on closing.`);
    for (const socket of runtime.sockets) closeSocket(socket, false);
    forgetConnections(runtime);
    runtime.closed = true;
    runtime.driver.stop();
    forgetAtExit(runtime);
    try {
      await runtime.link.close();
    } finally {
      await this.#recorder?.close();
    }
    runtime.logger?.debug({ link: runtime.link.name }, 'stack closed');
    this.emit('close');
    return { reset };
  }

  #onLinkFailure(error: Error): void {
    const runtime = this.#runtime;
    if (runtime.closed) return;
    runtime.closing = runtime.closed = true;
    runtime.logger?.error({ err: error }, 'the link failed');
    runtime.host.abortAll('ENETDOWN');
    runtime.host.endBatch();
    // The sockets report their errors first.
    fromEventLoop(() => {
      const report = (failure: Error) =>
        this.listenerCount('error') > 0 ? this.emit('error', failure) : process.emitWarning(failure);
      this.close().catch(report);
      report(error);
    });
  }
}

/** A constructor like Node's own, which also works without `new` and under `util.inherits`, and then calls `init`. */
function constructorOf<T extends object>(
  Class: { prototype: T },
  Base: new () => object,
  init: (object: T, options: TcpOptions) => void,
): unknown {
  function construct(this: T | undefined, ...args: unknown[]): T {
    const object = this instanceof Base ? this : Object.create(Class.prototype);
    Reflect.apply(Base, object, args);
    init(object, typeof args[0] === 'object' ? (args[0] ?? {}) : {});
    return object;
  }
  return Object.setPrototypeOf(Object.assign(construct, { prototype: Class.prototype }), Base);
}
