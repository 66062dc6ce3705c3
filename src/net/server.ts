import { lookup } from 'node:dns';
import { addAbortListener, type EventEmitter } from 'node:events';
import net from 'node:net';
import type { Listener, ListenOptions } from '../stack/listeners.ts';
import type { Connection } from '../tcp/connection.ts';
import { resolveSettings, type TcpOptions, type TcpSettings } from '../tcp/options.ts';
import type { IpAddress } from '../wire/address.ts';
import { checkPort, familyName, normalizeArguments, parseHost } from './arguments.ts';
import { channels } from './diagnostics.ts';
import { codedError, invalidType, refusal, stackClosed } from './errors.ts';
import type { Runtime } from './runtime.ts';
import { Socket } from './socket.ts';

export interface ServerOptions extends net.ServerOpts, TcpOptions {}

interface AddListener<This> {
  (event: 'connection', listener: (socket: Socket) => void): This;
  (event: 'error', listener: (error: Error) => void): This;
  (event: 'drop', listener: (data?: net.DropArgument) => void): This;
  (event: string | symbol, listener: Parameters<EventEmitter['on']>[1]): This;
}

/** A `net.Server` that listens on a stack. */
export class Server extends net.Server {
  declare on: AddListener<this>;
  declare once: AddListener<this>;

  /** Programs use `stack.createServer()`. */
  constructor(
    runtime: Runtime,
    options?: ServerOptions | ((socket: Socket) => void),
    listener?: (socket: Socket) => void,
  ) {
    super(options as net.ServerOpts, listener as (socket: net.Socket) => void);
    listenOnStack(runtime, this, typeof options === 'object' && options !== null ? options : {});
  }
}

/**
 * The fields of `net.Server` that its own `close`, `address`, `listening`, `ref` and `getConnections` work from. Filling
 * them in leaves those methods, and what `http`, `tls` and `http2` build on them, as they are.
 */
interface ServerInternals {
  _handle: { close(): void; getsockname(out: object): number; ref(): void; unref(): void } | null;
  _connections: number;
  _unref: boolean;
  /** Changes when `close` or `listen` overtakes a `listen` that is still looking up its host. */
  _listeningId: number;
  _emitCloseIfDrained(): void;
  allowHalfOpen: boolean;
  pauseOnConnect: boolean;
  noDelay: boolean;
  keepAlive: boolean;
  /** In seconds. */
  keepAliveInitialDelay: number;
  highWaterMark: number;
  blockList?: net.BlockList;
}

type NodeServer = net.Server & ServerInternals;

/** Makes `server.listen()` listen on the stack in place of the kernel. */
export function listenOnStack(runtime: Runtime, target: net.Server, tcpOptions: TcpOptions): void {
  const server = target as NodeServer;
  const settings = resolveSettings(tcpOptions, runtime.settings);
  server.listen = (...args: unknown[]) => {
    const [options, listener] = normalizeArguments<net.ListenOptions>(args);
    if (server.listening) {
      throw codedError('ERR_SERVER_ALREADY_LISTEN', 'Listen method has been called more than once without closing.');
    }
    if (!('port' in options)) throw codedError('ERR_INVALID_ARG_VALUE', 'The options must have a "port".', TypeError);
    const port = checkPort('port', options.port ?? 0);
    const { host } = options;
    if (host && typeof host !== 'string') throw invalidType('host', 'a string', host);
    const backlog = options.backlog || args.slice(1).find((each) => typeof each === 'number') || undefined;
    if (listener) server.once('listening', listener);
    if (options.signal) {
      const subscription = addAbortListener(options.signal, () => server.close());
      server.once('close', () => subscription[Symbol.dispose]());
    }
    const id = ++server._listeningId;
    const start = (address: IpAddress | undefined) =>
      bind(runtime, server, { address, port, backlog, ipv6Only: options.ipv6Only }, settings);
    if (!host || parseHost(host)) {
      start(host ? parseHost(host) : undefined);
      return server;
    }
    lookup(host, (error, found) => {
      if (id !== server._listeningId) return;
      if (error) server.emit('error', error);
      else start(parseHost(found));
    });
    return server;
  };
}

interface Place extends ListenOptions {
  readonly ipv6Only: boolean | undefined;
}

/** `::` takes both families, so with `ipv6Only` each IPv6 address gets a listener of its own. */
function openListeners(runtime: Runtime, server: NodeServer, on: Place, settings: TcpSettings): Listener[] {
  const eachIpv6 = on.ipv6Only && on.address?.toString() === '::' && runtime.hasFamily(6);
  const addresses = eachIpv6 ? runtime.link.addresses.filter(({ family }) => family === 6) : [on.address];
  const accept = acceptor(runtime, server);
  const listeners: Listener[] = [];
  try {
    for (const address of addresses) {
      listeners.push(runtime.host.listen({ ...on, address, port: listeners[0]?.port ?? on.port }, settings, accept));
    }
    return listeners;
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
}

function bind(runtime: Runtime, server: NodeServer, on: Place, settings: TcpSettings): void {
  const address = on.address?.toString() ?? (runtime.hasFamily(6) ? '::' : '0.0.0.0');
  let listeners: Listener[];
  try {
    if (runtime.closing) throw stackClosed();
    listeners = openListeners(runtime, server, on, settings);
  } catch (cause) {
    const error = runtime.closing ? cause : refusal('listen', cause, { address, port: on.port });
    process.nextTick(() => server.emit('error', error));
    return;
  }
  const bound = { address, family: address.includes(':') ? 'IPv6' : 'IPv4', port: listeners[0]?.port };
  let holding = false;
  const setHolding = (hold: boolean) => {
    if (hold && !holding) runtime.driver.hold();
    if (!hold && holding) runtime.driver.release();
    holding = hold;
  };
  server._handle = {
    ref: () => setHolding(true),
    unref: () => setHolding(false),
    getsockname(out) {
      Object.assign(out, bound);
      return 0;
    },
    close() {
      runtime.servers.delete(server);
      for (const listener of listeners) listener.close();
      setHolding(false);
    },
  };
  setHolding(!server._unref);
  runtime.servers.add(server);
  runtime.syncObserver();
  runtime.logger?.debug(bound, 'listening');
  process.nextTick(() => server.listening && server.emit('listening'));
}

function acceptor(runtime: Runtime, server: NodeServer): (connection: Connection) => void {
  const onDestroy = () => {
    server._connections--;
    server._emitCloseIfDrained();
  };
  return (connection) => {
    const { remoteAddress } = connection;
    if (server.blockList?.check(remoteAddress.toString(), `ipv${remoteAddress.family}`)) {
      connection.close();
      return;
    }
    if (server.maxConnections && server._connections >= server.maxConnections) {
      connection.close();
      server.emit('drop', describe(connection));
      return;
    }
    const { allowHalfOpen, noDelay, keepAlive, highWaterMark, pauseOnConnect: paused } = server;
    const keepAliveInitialDelay = server.keepAliveInitialDelay * 1000;
    const options = { allowHalfOpen, noDelay, keepAlive, keepAliveInitialDelay, highWaterMark };
    const socket = new Socket(runtime, options, { connection, paused, onDestroy });
    socket.server = server;
    server._connections++;
    runtime.syncObserver();
    server.emit('connection', socket);
    if (channels.serverSocket.hasSubscribers) channels.serverSocket.publish({ socket });
  };
}

function describe({ localAddress, localPort, remoteAddress, remotePort }: Connection): net.DropArgument {
  return {
    localAddress: localAddress.toString(),
    localPort,
    localFamily: familyName(localAddress),
    remoteAddress: remoteAddress.toString(),
    remotePort,
    remoteFamily: familyName(remoteAddress),
  };
}
