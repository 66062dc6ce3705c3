import type net from 'node:net';
import { getSystemErrorName } from 'node:util';
import type { Listener } from '../stack/listeners.ts';
import type { Connection } from '../tcp/connection.ts';
import type { TcpSettings } from '../tcp/options.ts';
import type { IpAddress } from '../wire/address.ts';
import { isLoopback, isUnspecified } from '../wire/ip.ts';
import { addressInfo, overlap, parseHost } from './arguments.ts';
import { channels } from './diagnostics.ts';
import { codedError, refusal, stackClosed } from './errors.ts';
import { fromEventLoop, ListenHandle, type ListenPlace, type ListenUser } from './node-internals.ts';
import type { OpenServer, Runtime } from './runtime.ts';
import { adoptSocket } from './socket.ts';
import { Transport } from './transport.ts';

/** The handle of a server that now listens, or the error for it to emit. */
export function openListening(
  runtime: Runtime,
  server: net.Server,
  place: ListenPlace,
  settings: TcpSettings,
): ListenHandle | Error {
  if (runtime.closing) return stackClosed();
  const at = { address: place.address ?? (runtime.hasFamily(6) ? '::' : '0.0.0.0'), port: place.port };
  const address = parseHost(at.address) as IpAddress;
  try {
    return new Listening(runtime, server, address, place, settings).handle;
  } catch (cause) {
    const outOfReach = isLoopback(address) && (cause as { code?: string }).code === 'EADDRNOTAVAIL';
    const own = runtime.link.addresses[0];
    const hint = outOfReach
      ? ` (loopback is the kernel's: give the host "0.0.0.0" or "${own}" to listen on the stack)`
      : '';
    return refusal('listen', cause, at, hint);
  }
}

/** The host's listeners for one address and port, and the servers that take turns at them: one, without `reusePort`. */
interface Port {
  readonly listeners: Listener[];
  readonly servers: Listening[];
  readonly shared: boolean;
}

/** One `listen()` of a server. */
class Listening implements ListenUser, OpenServer {
  readonly handle = new ListenHandle(this);
  readonly server: net.Server;
  readonly address: IpAddress;
  readonly name: net.AddressInfo;
  readonly #runtime: Runtime;
  readonly #port: Port;
  #holding = false;

  constructor(runtime: Runtime, server: net.Server, address: IpAddress, place: ListenPlace, settings: TcpSettings) {
    this.#runtime = runtime;
    this.server = server;
    this.address = address;
    const other = runtime.listenerOn(address, place.port);
    const joins = place.reusePort && other instanceof Listening && other.#port.shared && other.address.equals(address);
    this.#port = joins ? other.#port : this.#open(place, settings);
    this.#port.servers.push(this);
    this.name = addressInfo(address, this.#port.listeners[0]?.port ?? 0);
    this.setReferenced(true);
    runtime.servers.add(this);
    runtime.syncObserver();
    runtime.logger?.debug(this.name, 'listening');
    if (isUnspecified(address)) this.#listenOnLoopback(place);
  }

  setReferenced(referenced: boolean): void {
    if (referenced === this.#holding) return;
    this.#holding = referenced;
    if (referenced) this.#runtime.driver.hold();
    else this.#runtime.driver.release();
  }

  close(): void {
    const { servers, listeners } = this.#port;
    this.#runtime.servers.delete(this);
    this.setReferenced(false);
    servers.splice(servers.indexOf(this), 1);
    if (servers.length === 0) for (const listener of listeners) listener.close();
  }

  #open({ port, backlog, ipv6Only, reusePort }: ListenPlace, settings: TcpSettings): Port {
    const { host, link, sockets } = this.#runtime;
    for (const { connection, dial } of port === 0 ? [] : sockets) {
      // Linux lets a listener share the port of a connection that chose it, since Node gives both SO_REUSEADDR.
      if (connection?.localPort !== port || dial?.choseItsPort !== false || connection.isClosed) continue;
      if (overlap(connection.localAddress, this.address))
        throw codedError('EADDRINUSE', `A connection has port ${port}.`);
    }
    // `::` takes both families, so with `ipv6Only` each IPv6 address gets a listener of its own.
    const eachIpv6 = ipv6Only && this.address.toString() === '::' && this.#runtime.hasFamily(6);
    const addresses = eachIpv6 ? link.addresses.filter(({ family }) => family === 6) : [this.address];
    const listeners: Listener[] = [];
    const servers: Listening[] = [];
    const accept = (connection: Connection) =>
      (servers[connection.id % servers.length] as Listening).#accept(connection);
    try {
      for (const address of addresses) {
        listeners.push(host.listen({ address, port: listeners[0]?.port ?? port, backlog }, settings, accept));
      }
      return { listeners, servers, shared: reusePort };
    } catch (error) {
      for (const listener of listeners) listener.close();
      throw error;
    }
  }

  #accept(connection: Connection): void {
    const runtime = this.#runtime;
    const transport = new Transport(runtime, connection.settings, connection);
    const prepare = (socket: net.Socket) => adoptSocket(socket, transport);
    runtime.syncObserver();
    fromEventLoop(() => {
      if (runtime.servers.has(this)) this.handle.accept(transport.handle, prepare, announce);
      else transport.close(true);
    });
  }

  /** "Every address" includes loopback, where that is left to the kernel. */
  #listenOnLoopback({ address, ipv6Only }: ListenPlace): void {
    const runtime = this.#runtime;
    const loopbacks = [...(ipv6Only ? [] : ['127.0.0.1']), ...(address === '0.0.0.0' ? [] : ['::1'])];
    for (const loopback of loopbacks.filter((each) => runtime.leavesToKernel(each))) {
      const errno = this.handle.listenInKernel(loopback);
      if (errno === 0 || getSystemErrorName(errno) !== 'EADDRINUSE' || this.#port.servers.length > 1) continue;
      runtime.warn(
        'EBBTCP_LOOPBACK',
        `Port ${this.name.port} is taken on ${loopback}, so only the stack listens on it.`,
      );
    }
  }
}

function announce(socket: net.Socket): void {
  if (channels.serverSocket.hasSubscribers) channels.serverSocket.publish({ socket });
}
