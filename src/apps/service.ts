import { once } from 'node:events';
import type { AddressInfo, Server, Socket } from 'node:net';
import type { Logger } from 'pino';

/** What a client can make a server hold. */
export interface ServiceLimits {
  readonly maxConnections: number;
  /** Bytes of request line and headers. */
  readonly maxHeaderSize: number;
  /** Milliseconds in which no byte moves either way. */
  readonly idleTimeout: number;
}

export interface ServiceOptions {
  /** From `net.createServer` or `stack.createServer`, with `allowHalfOpen`, and not yet listening. */
  readonly server: Server;
  readonly host?: string;
  readonly port: number;
  readonly limits: ServiceLimits;
  readonly logger: Logger;
}

export interface Service {
  readonly address: AddressInfo;
  /** Accepts no more, gives the work in hand `grace` milliseconds, then resets what is left. */
  stop(grace: number): Promise<void>;
}

/** The most that a client may take over its request's head, however steadily it trickles in. */
export function handshakeTimeout(limits: ServiceLimits): number {
  return Math.min(limits.idleTimeout, 30_000);
}

/** Listens within the limits. While it stops, `closeIdle` is called again and again. */
export async function startService(
  { server, host, port, limits, logger }: ServiceOptions,
  accept: (socket: Socket) => void,
  closeIdle: () => void = () => {},
): Promise<Service> {
  const sockets = new Set<Socket>();
  server.maxConnections = limits.maxConnections;
  server.on('drop', () => logger.debug({ limit: limits.maxConnections }, 'refused a connection over the limit'));
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
    socket.on('error', (error) => logger.debug({ reason: error.message }, 'connection failed'));
    accept(socket);
  });
  await once(server.listen({ host, port }), 'listening');
  server.on('error', (error) => logger.error({ reason: error.message }, 'cannot accept'));

  async function stop(grace: number): Promise<void> {
    const closed = new Promise((resolve) => server.close(resolve));
    const sweep = setInterval(closeIdle, 50);
    const deadline = setTimeout(() => sockets.forEach(reset), grace);
    await closed;
    clearInterval(sweep);
    clearTimeout(deadline);
  }
  return { address: server.address() as AddressInfo, stop };
}

/** Ends a connection so that its peer cannot take what it got for the whole. */
export function reset(socket: Socket): void {
  // The kernel socket's reset fails, and leaves it open, while a shutdown is under way.
  if (socket.connecting || socket.writableEnded) socket.destroy();
  else if (!socket.destroyed) socket.resetAndDestroy();
}

const ackedAtLastTimeout = new WeakMap<Socket, number>();

/** For a socket's `timeout`. Node sees only reads and writes, but a slow peer may be draining a large send buffer. */
export function resetIfStuck(socket: Socket & { info?(): { bytesAcked: number } }): void {
  const acked = socket.info?.().bytesAcked ?? socket.bytesWritten;
  const draining = acked < socket.bytesWritten && acked !== ackedAtLastTimeout.get(socket);
  ackedAtLastTimeout.set(socket, acked);
  if (draining) socket.setTimeout(socket.timeout ?? 0);
  else reset(socket);
}
