import { once } from 'node:events';
import type net from 'node:net';
import { onTestFinished } from 'vitest';

/** What `node:net` and a stack have in common. */
type NetModule = Pick<typeof net, 'connect' | 'createConnection' | 'createServer' | 'Socket'>;

/** A shared key needs no certificate. */
const KEY = Buffer.alloc(32, 'k');
export const TLS_SERVER = { ciphers: 'PSK+HIGH', pskCallback: () => KEY };
export const TLS_CLIENT = {
  ciphers: 'PSK+HIGH',
  pskCallback: () => ({ psk: KEY, identity: 'test' }),
  checkServerIdentity: () => undefined,
};

export interface Peers {
  client: NetModule;
  server: NetModule;
  clientAddress: string;
  /** The server's. */
  host: string;
}

/** Opens servers and sockets that are closed when the test ends. */
export class Fixture {
  readonly #peers: () => Peers;

  constructor(peers: () => Peers) {
    this.#peers = peers;
  }

  get peers(): Peers {
    return this.#peers();
  }

  async listen(options: net.ServerOpts = {}, listener?: (socket: net.Socket) => void) {
    const server = this.peers.server.createServer(options, listener).on('connection', track);
    onTestFinished(() => void server.close());
    await once(server.listen(0, this.peers.host), 'listening');
    return { server, host: this.peers.host, port: (server.address() as net.AddressInfo).port };
  }

  connect(options: net.TcpNetConnectOpts): net.Socket {
    return track(this.peers.client.connect({ host: this.peers.host, ...options }));
  }

  async pair(clientOptions: Partial<net.TcpNetConnectOpts> = {}, serverOptions: net.ServerOpts = {}) {
    const { server, port } = await this.listen(serverOptions);
    const client = this.connect({ port, ...clientOptions });
    const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
    return { client, accepted: accepted as net.Socket, server, port };
  }

  async closedPort(): Promise<number> {
    const { server, port } = await this.listen();
    await once(server.close(), 'close');
    return port;
  }
}

export function track(socket: net.Socket): net.Socket {
  onTestFinished(() => void socket.on('error', () => {}).destroy());
  return socket;
}

/** Resolves, once the socket has closed, with the named events in their order. */
export function eventsOf(socket: net.Socket, ...names: string[]): Promise<string[]> {
  const seen: string[] = [];
  for (const name of names) socket.on(name, () => seen.push(name));
  socket.on('error', (error: NodeJS.ErrnoException) => seen.push(`error ${error.code}`));
  return new Promise((resolve) => socket.once('close', (hadError) => resolve([...seen, `close ${hadError}`])));
}

export async function errorOf(emitter: net.Socket | net.Server): Promise<NodeJS.ErrnoException> {
  const [error] = await once(emitter, 'error');
  return error;
}

/** Reads to the end. Unlike an async iterator, it does not destroy the socket then. */
export async function readAll(socket: net.Socket): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await once(
    socket.on('data', (chunk) => chunks.push(chunk)),
    'end',
  );
  return Buffer.concat(chunks);
}

export function thrownBy(action: () => unknown): unknown {
  try {
    action();
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
  return 'nothing thrown';
}
