import type http from 'node:http';
import type https from 'node:https';
import { createRequire } from 'node:module';
import net from 'node:net';
import type tls from 'node:tls';
import type * as undici from 'undici';
import type { TcpOptions } from '../tcp/options.ts';
import { codedError } from './errors.ts';
import { normalizeArguments } from './node-internals.ts';
import type { Runtime } from './runtime.ts';
import { type ConnectOptions, connectOnStack, type SocketOptions } from './socket.ts';

// TLS, HTTP and undici take longer to load than the whole stack, so each is loaded by its first use.
const require = createRequire(import.meta.url);

export type TlsConnectOptions = ConnectOptions & Omit<tls.ConnectionOptions, 'port' | 'path' | 'socket'>;

export interface DispatcherOptions extends Omit<undici.Agent.Options, 'connect'>, TcpOptions {
  /** Socket and TLS options for each connection, such as `ca` or `lookup`. */
  connect?: Partial<TlsConnectOptions>;
}

/** Serves both undici's own functions and the `fetch` that is built into Node, whose types are a separate copy. */
export type Dispatcher = undici.Agent & NonNullable<RequestInit['dispatcher']>;

/**
 * Runs `open`, and puts the socket that it connects on the stack. So Node and undici go on deciding where to connect
 * and how: proxies, TLS sessions, timeouts.
 */
function onStack<T>(runtime: Runtime, defaults: SocketOptions, open: () => T): T {
  const { prototype } = net.Socket;
  const { connect } = prototype;
  prototype.connect = function (this: net.Socket, ...args: unknown[]) {
    prototype.connect = connect;
    const [given, listener] = normalizeArguments<ConnectOptions>(args);
    const options = { ...defaults, ...given };
    connectOnStack(runtime, this, [options, listener]);
    // `tls.connect()` ignores these two in Node 20.
    if (options.noDelay) this.setNoDelay();
    if (options.keepAlive) this.setKeepAlive(true, options.keepAliveInitialDelay);
    return this;
  };
  try {
    return open();
  } finally {
    prototype.connect = connect;
  }
}

export function connectTls(runtime: Runtime, options: TlsConnectOptions, listener?: () => void): tls.TLSSocket {
  const { connect } = require('node:tls') as typeof tls;
  return onStack(runtime, {}, () => connect(options as tls.ConnectionOptions, listener));
}

export function httpAgent(runtime: Runtime, options: http.AgentOptions & TcpOptions): http.Agent {
  return moveAgent(runtime, new (require('node:http') as typeof http).Agent(options), options);
}

export function httpsAgent(runtime: Runtime, options: https.AgentOptions & TcpOptions): https.Agent {
  return moveAgent(runtime, new (require('node:https') as typeof https).Agent(options), options);
}

function moveAgent<A extends http.Agent>(runtime: Runtime, agent: A, options: SocketOptions): A {
  const { createConnection } = agent as A & { createConnection(...args: unknown[]): net.Socket };
  return Object.assign(agent, {
    createConnection: (...args: unknown[]) => onStack(runtime, options, () => createConnection.apply(agent, args)),
  });
}

export function dispatcher(runtime: Runtime, options: DispatcherOptions): Dispatcher {
  const { Agent, buildConnector } = require('undici') as typeof undici;
  const { connect: perSocket, ...agentOptions } = options;
  const { allowH2, maxCachedSessions, connectTimeout: timeout } = options;
  const open = buildConnector({
    allowH2,
    maxCachedSessions,
    timeout,
    ...perSocket,
  } as undici.buildConnector.BuildOptions);
  const connector: undici.buildConnector.connector = (target, callback) => {
    let settled = false;
    const settle: typeof callback = (...outcome) => {
      settled = true;
      callback(...outcome);
    };
    const socket = onStack(runtime, agentOptions, () => open(target, settle)) as unknown as net.Socket;
    socket.once('close', () => settled || settle(codedError('ECONNABORTED', 'The stack was closed.'), null));
  };
  return new Agent({ ...agentOptions, connect: connector }) as Dispatcher;
}
