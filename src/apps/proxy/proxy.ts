import { setMaxListeners } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import { hostname, networkInterfaces } from 'node:os';
import type { Endpoint } from '../http/connect.ts';
import type { Route } from '../http/route.ts';
import type { ProxyChoice } from '../http/upstream.ts';
import { handshakeTimeout, type Service, type ServiceOptions, startService } from '../service.ts';
import { Client } from './client.ts';
import { serveHttp } from './http-session.ts';
import { SOCKS_VERSION } from './socks.ts';
import { serveSocks } from './socks-session.ts';

/** SOCKS5, HTTP CONNECT and plain HTTP on one port. */
export async function startProxy(way: Omit<Route, 'timeout' | 'signal'>, options: ServiceOptions): Promise<Service> {
  const { limits, logger } = options;
  const stopped = new AbortController();
  setMaxListeners(0, stopped.signal);
  // A shell that exports http_proxy for this proxy's clients passes it to the proxy too.
  const proxyFor: ProxyChoice = (scheme, endpoint) => {
    const proxy = way.proxyFor?.(scheme, endpoint);
    return proxy && isAt(proxy, address) ? undefined : proxy;
  };
  const route = { ...way, proxyFor, timeout: handshakeTimeout(limits), signal: stopped.signal };
  const clients = new Set<Client>();

  function accept(socket: Socket): void {
    const client = new Client(socket, { route, limits, logger });
    clients.add(client);
    serve(client)
      .catch((error) => {
        logger.debug({ reason: error.message }, 'client left');
        socket.destroy();
      })
      .finally(() => clients.delete(client));
  }
  function closeIdle(): void {
    for (const client of clients) if (client.isIdle) client.wire.socket.destroy();
  }

  const { address, stop } = await startService(options, accept, closeIdle);
  return { address, stop: (grace) => stop(grace).then(() => stopped.abort()) };
}

function isAt({ host, port }: Endpoint, listening: AddressInfo): boolean {
  if (port !== listening.port) return false;
  if (host === listening.address || host === 'localhost') return true;
  const own = Object.values(networkInterfaces()).flatMap((each) => each?.map(({ address }) => address));
  return ['0.0.0.0', '::'].includes(listening.address) && [...own, hostname()].includes(host);
}

async function serve(client: Client): Promise<void> {
  const first = await client.promptly(client.wire.read());
  if (!first) return client.dismiss();
  client.wire.unread(first.length);
  // No HTTP method starts with a control character. SOCKS4 gets SOCKS5's refusal.
  return (first[0] ?? 0) <= SOCKS_VERSION ? serveSocks(client) : serveHttp(client);
}
