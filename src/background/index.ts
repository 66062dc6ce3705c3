// `ebbtcp/background`: downloads that give way, on the kernel's own sockets and with no privilege.
import type http from 'node:http';
import type https from 'node:https';
import { createRequire } from 'node:module';
import net from 'node:net';
import type * as undici from 'undici';
import type { Dispatcher } from '../net/clients.ts';
import { resolveSettings, type TcpOptions } from '../tcp/options.ts';
import { type BackgroundSocket, steer } from './socket.ts';

export type { BackgroundInfo, BackgroundOptions } from '../tcp/rledbat/types.ts';
export type { BackgroundSocket, SocketInfo } from './socket.ts';

/** Default true. False gives ordinary sockets. */
type Background = Pick<TcpOptions, 'background'>;
type Steer = <S extends net.Socket>(socket: S) => BackgroundSocket<S>;

// TLS, HTTP and undici are slow to load, so each is loaded by its first use.
const require = createRequire(import.meta.url);
const warned = new Set<string>();

/** As `net.connect`. */
export function connect(options: net.TcpNetConnectOpts & Background, listener?: () => void): BackgroundSocket;
export function connect(port: number, host?: string, listener?: () => void): BackgroundSocket;
export function connect(port: number, listener?: () => void): BackgroundSocket;
export function connect(...args: unknown[]): BackgroundSocket {
  const [first] = args;
  return steering(typeof first === 'object' && first ? first : {})(Reflect.apply(net.connect, net, args));
}

/** As `new http.Agent(options)`. */
export function httpAgent(options: http.AgentOptions & Background = {}): http.Agent {
  return steerAgent(new (require('node:http') as typeof http).Agent(options), steering(options));
}

/** As `new https.Agent(options)`. */
export function httpsAgent(options: https.AgentOptions & Background = {}): https.Agent {
  return steerAgent(new (require('node:https') as typeof https).Agent(options), steering(options));
}

/** For `fetch`, as undici's `new Agent(options)`. */
export function dispatcher(options: undici.Agent.Options & Background = {}): Dispatcher {
  const { Agent, buildConnector } = require('undici') as typeof undici;
  const { connect: given, connectTimeout: timeout } = options;
  const steered = steering(options);
  const own = { timeout, ...given } as undici.buildConnector.BuildOptions;
  const open = typeof given === 'function' ? given : buildConnector({ ...connectorOptions(options), ...own });
  const connector: undici.buildConnector.connector = (target, callback) => {
    const done: typeof callback = (error, socket) => (error ? callback(error, null) : callback(null, steered(socket)));
    // undici's own connector returns its socket at once, in time to limit the first window.
    const early: unknown = open(target, done);
    if (early instanceof net.Socket) steered(early);
    return early;
  };
  return new Agent({ ...options, connect: connector }) as Dispatcher;
}

/** Those of an agent's options that undici passes on to a connector of its own making. */
function connectorOptions(options: undici.Agent.Options): object {
  const names = ['allowH2', 'autoSelectFamily', 'autoSelectFamilyAttemptTimeout', 'maxCachedSessions', 'socketPath'];
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name)));
}

function steering(options: Background): Steer {
  const { background } = resolveSettings({ background: options.background ?? true });
  return (socket) => steer(socket, { background, warn });
}

function warn(code: string, message: string): void {
  if (!warned.has(message)) process.emitWarning(message, { code });
  warned.add(message);
}

function steerAgent<A extends http.Agent>(agent: A, steered: Steer): A {
  type Done = (error: Error | null, socket?: net.Socket) => void;
  type Create = (options: object, done?: Done) => net.Socket | undefined;
  const create = (agent as A & { createConnection: Create }).createConnection.bind(agent) as Create;
  // Through a proxy's tunnel, Node hands the socket over later.
  const createConnection: Create = (options, done) => {
    const socket = create(options, done && ((error, later) => done(error ?? null, later && steered(later))));
    return socket && steered(socket);
  };
  return Object.assign(agent, { createConnection });
}
