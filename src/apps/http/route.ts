import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { codeOf } from '../../link/errors.ts';
import { codedError } from '../../net/errors.ts';
import { percentDecode, textOf } from './bytes.ts';
import { authority, type Connect, type Endpoint, endpointOf } from './connect.ts';
import { HandshakeError, ProxyError } from './errors.ts';
import { type Field, formatHead } from './fields.ts';
import { readResponseHead } from './head.ts';
import type { RateLimit } from './rate-limit.ts';
import { credentialsIn } from './target.ts';
import type { ProxyChoice, UpstreamProxy } from './upstream.ts';
import { Wire } from './wire.ts';

/** How servers are reached. */
export interface Route {
  readonly connect: Connect;
  readonly proxyFor?: ProxyChoice;
  readonly secureContext?: () => SecureContext;
  readonly rateLimit?: RateLimit | undefined;
  /** Milliseconds for all the handshakes of one connection. */
  readonly timeout: number;
  /** Closes the connection, whether or not it has opened. */
  readonly signal?: AbortSignal;
}

/** A connection that takes requests for one origin. */
export interface Channel {
  readonly wire: Wire;
  /** Set if it leads to a proxy, which is asked for whole URLs. */
  readonly proxy?: UpstreamProxy;
}

export async function openChannel(route: Route, url: URL): Promise<Channel> {
  const endpoint = endpointOf(url);
  const secure = url.protocol === 'https:';
  const proxy = route.proxyFor?.(secure ? 'https' : 'http', endpoint);
  if (!secure && proxy && !isSocks(proxy)) {
    return { wire: await bounded(route, (route) => blaming(proxy, reachProxy(route, proxy))), proxy };
  }
  const wire = await bounded(route, async (route) => {
    const plain = await (proxy ? through(route, proxy, endpoint) : dial(route, endpoint, secure));
    return secure ? startTls(route, plain, endpoint) : plain;
  });
  return { wire };
}

/** A stream of bytes to the endpoint. */
export function openTunnel(route: Route, endpoint: Endpoint): Promise<Wire> {
  const proxy = route.proxyFor?.('https', endpoint) ?? (endpoint.port === 80 && route.proxyFor?.('http', endpoint));
  return bounded(route, (route) => (proxy ? through(route, proxy, endpoint) : dial(route, endpoint, false)));
}

/** The head of a request on a channel (RFC 9112 §3.2). */
export function requestHead({ proxy }: Channel, method: string, url: URL, path: string, fields: Field[]): string {
  const target = proxy ? url.origin + path : path;
  return formatHead(`${method} ${target} HTTP/1.1`, proxy ? [...fields, ...proxyAuthorization(proxy)] : fields);
}

export function proxyRefusal({ label }: UpstreamProxy, status: number): ProxyError {
  const remedy = status === 407 ? 'give it credentials, as in http://user:password@host:port' : BYPASS;
  return new ProxyError(`The proxy ${label} answered ${status}`, remedy);
}

const BYPASS = 'check the proxy and the URL, or name the host in no_proxy';

/** Runs the handshakes of one connection within the route's time, and leaves nothing open if they fail. */
async function bounded(route: Route, open: (route: Route) => Promise<Wire>, again = true): Promise<Wire> {
  const { signal, timeout, rateLimit } = route;
  signal?.throwIfAborted();
  let socket: Socket | undefined;
  let pace: Wire['pace'];
  const stop = () => socket?.destroy(codedError('ECONNABORTED', 'stopped'));
  const deadline = setTimeout(() => socket?.destroy(codedError('ETIMEDOUT', 'connect ETIMEDOUT')), timeout);
  const connect: Connect = (options) => {
    socket = route.connect({ ...options, allowHalfOpen: true, receiveLimit: rateLimit?.receiveLimit }).setNoDelay(true);
    pace = rateLimit?.join(socket);
    signal?.addEventListener('abort', stop);
    return socket.once('close', () => signal?.removeEventListener('abort', stop));
  };
  try {
    return Object.assign(await open({ ...route, connect }), { pace });
  } catch (error) {
    socket?.destroy();
    // `connect` may find that it needs another kind of socket for this peer, and asks to be called once more.
    if (again && Reflect.get(socket?.errored ?? {}, 'reconnect')) return bounded(route, open, false);
    throw error;
  } finally {
    clearTimeout(deadline);
  }
}

/** A socket that TLS or a library will take over cannot have `onread`. */
async function dial({ connect }: Route, { host, port }: Endpoint, handedOn: boolean): Promise<Wire> {
  const wire = new Wire(handedOn ? connect({ host, port }) : (onread) => connect({ host, port, onread }));
  await opened(wire.socket, 'connect');
  return wire;
}

async function startTls({ secureContext }: Route, plain: Wire, { host }: Endpoint): Promise<Wire> {
  const servername = isIP(host) ? undefined : host.replace(/\.$/, '');
  const options = { host, servername, secureContext: secureContext?.(), ALPNProtocols: ['http/1.1'] };
  const wire = new Wire(connectTls({ ...options, socket: plain.detach() }));
  await opened(wire.socket, 'secureConnect').catch((error: Error) => {
    throw /^E(CONN|PIPE|TIMEDOUT|HOST|NET)/.test(codeOf(error)) ? error : new HandshakeError(error);
  });
  return wire;
}

function opened(socket: Socket, event: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    once(socket, event).then(resolve, reject);
    socket.once('close', () => reject(codedError('ECONNABORTED', 'the connection was closed')));
  });
}

function isSocks({ url }: UpstreamProxy): boolean {
  return url.protocol.startsWith('socks');
}

async function reachProxy(route: Route, proxy: UpstreamProxy): Promise<Wire> {
  const wire = await dial(route, proxy, true);
  return proxy.url.protocol === 'https:' ? startTls(route, wire, proxy) : wire;
}

function through(route: Route, proxy: UpstreamProxy, endpoint: Endpoint): Promise<Wire> {
  const ask = isSocks(proxy) ? askBySocks : askByConnect;
  return blaming(
    proxy,
    reachProxy(route, proxy).then((wire) => ask(wire, proxy, endpoint, route.timeout)),
  );
}

/** RFC 9110 §9.3.6 */
async function askByConnect(wire: Wire, proxy: UpstreamProxy, { host, port }: Endpoint): Promise<Wire> {
  const target = authority(host, port);
  void wire.write(formatHead(`CONNECT ${target} HTTP/1.1`, [['Host', target], ...proxyAuthorization(proxy)]));
  const { status } = await readResponseHead(wire, 'CONNECT');
  if (status >= 300) throw proxyRefusal(proxy, status);
  return wire;
}

async function askBySocks(wire: Wire, proxy: UpstreamProxy, endpoint: Endpoint, timeout: number): Promise<Wire> {
  const { SocksClient } = await import('socks');
  const { protocol, username, password } = proxy.url;
  const type = protocol.startsWith('socks4') ? 4 : 5;
  // As in curl, these two schemes mean that we resolve the name, and the others that the proxy does.
  const local = protocol === 'socks4:' || protocol === 'socks5:';
  const host = local ? (await lookup(endpoint.host, type === 4 ? 4 : 0)).address : endpoint.host;
  const [userId, secret] = [username, password].map((part) => textOf(percentDecode(part)));
  const { socket } = await SocksClient.createConnection({
    command: 'connect',
    destination: { host, port: endpoint.port },
    proxy: { host: proxy.host, port: proxy.port, type, userId, password: secret },
    existing_socket: wire.detach(),
    timeout,
  });
  return new Wire(socket);
}

function proxyAuthorization({ url }: UpstreamProxy): Field[] {
  const credentials = credentialsIn(url);
  return credentials ? [['Proxy-Authorization', credentials]] : [];
}

function blaming<T>({ label }: UpstreamProxy, step: Promise<T>): Promise<T> {
  return step.catch((error: Error) => {
    if (error instanceof ProxyError) throw error;
    throw new ProxyError(`The proxy ${label} failed (${codeOf(error) || error.message})`, BYPASS);
  });
}
