import type { Connection } from '../tcp/connection.ts';
import type { Endpoints, TcpErrorCode } from '../tcp/context.ts';
import type { TcpSettings } from '../tcp/options.ts';
import { TimeWait } from '../tcp/time-wait.ts';
import type { IpAddress } from '../wire/address.ts';
import { ICMP } from '../wire/icmp.ts';
import { parseIp } from '../wire/ip.ts';
import { IpHeader, PROTOCOL_TCP } from '../wire/ip-header.ts';
import { skipExtensionHeaders } from '../wire/ipv6.ts';
import { chooseSource, type HostLink, isImpossibleSource, ownAddress } from './addresses.ts';
import { Connections, type OriginOverrides } from './connections.ts';
import type { Environment, Observer } from './environment.ts';
import { hostError } from './errors.ts';
import { Fragments } from './fragments.ts';
import { Icmp } from './icmp.ts';
import { InboundPacket } from './inbound-packet.ts';
import { type Limits, resolveLimits } from './limits.ts';
import { type Listener, Listeners, type ListenOptions } from './listeners.ts';
import { Monitor } from './monitor.ts';
import { Output } from './output.ts';
import type { HostParts } from './parts.ts';
import { PathMtuCache } from './path-mtu.ts';
import { Ports } from './ports.ts';
import { Scheduler } from './scheduler.ts';
import { Secrets } from './secrets.ts';
import type { DropReason, StackStats } from './stats.ts';
import { TcpInput } from './tcp-input.ts';

export interface HostOptions extends OriginOverrides {
  /** Its `send` must not call back into the host. */
  readonly link: HostLink;
  readonly environment: Environment;
  readonly limits?: Partial<Limits> | undefined;
  readonly observer?: Observer | undefined;
}

export interface ConnectOptions {
  readonly remoteAddress: IpAddress;
  readonly remotePort: number;
  readonly localAddress?: IpAddress | undefined;
  readonly localPort?: number | undefined;
}

/**
 * One IP host on one link. It does no I/O and reads no clock, so it runs alike on a device and in the simulator.
 * Callbacks of the program run only inside `endBatch` and `runTimers`, which pass their exceptions on.
 */
export class Host {
  readonly #parts: HostParts;
  readonly #ports: Ports;
  readonly #connections: Connections;
  readonly #listeners: Listeners;
  readonly #fragments: Fragments;
  readonly #icmp: Icmp;
  readonly #tcp: TcpInput;
  readonly #ip = new IpHeader();
  /** For the packets that no link brings: those reassembled, and those looped back. */
  readonly #own = new InboundPacket();

  constructor(options: HostOptions) {
    const { link, environment } = options;
    const limits = resolveLimits(options.limits);
    const scheduler = new Scheduler(environment);
    const monitor = new Monitor(scheduler);
    const secrets = new Secrets(environment);
    const output = new Output(link, scheduler, monitor, (bytes, segmentSize) => this.#loopBack(bytes, segmentSize));
    const pathMtus = new PathMtuCache(link, limits.pathMtuEntries);
    const parts = { link, limits, scheduler, monitor, secrets, output, pathMtus };
    monitor.observer = options.observer;
    this.#parts = parts;
    this.#ports = new Ports(link, secrets);
    this.#connections = new Connections(parts, this.#ports, options, (busy) => environment.setBusy(busy));
    this.#listeners = new Listeners(link, this.#ports);
    this.#fragments = new Fragments(parts);
    this.#icmp = new Icmp(parts, this.#connections);
    this.#tcp = new TcpInput(parts, this.#connections, this.#listeners);
  }

  get observer(): Observer | undefined {
    return this.#parts.monitor.observer;
  }

  set observer(observer: Observer | undefined) {
    this.#parts.monitor.observer = observer;
  }

  /** As `LinkEvents.receive`. An `endBatch` must follow. */
  receive(packet: InboundPacket): void {
    const { buffer, start, end, age } = packet;
    const { link, scheduler, monitor } = this.#parts;
    const arrival = scheduler.now() - age;
    scheduler.beginBatch();
    monitor.received(arrival, buffer, start, end);
    const reason =
      parseIp(buffer, start, end, this.#ip) ??
      (isImpossibleSource(link, this.#ip.source) ? 'badSource' : this.#deliver(packet, arrival));
    if (reason !== undefined) monitor.drop(reason);
  }

  endBatch(): void {
    this.#parts.scheduler.endBatch();
  }

  writable(): void {
    this.#parts.scheduler.onLinkWritable();
  }

  drop(reason: DropReason): void {
    this.#parts.monitor.drop(reason);
  }

  /** Ends the connections whose local address the link no longer has. */
  addressesChanged(): void {
    for (const connection of this.#connections.list()) {
      if (ownAddress(this.#parts.link, connection.localAddress) === undefined) connection.abort('ENETDOWN');
    }
  }

  /** Fires the timers that are due, and ends the batch. */
  runTimers(): void {
    this.#parts.scheduler.runTimers();
  }

  /** The process has just come back from a pause of this length, which is not to be taken for network delay. */
  noteStall(length: number): void {
    this.#connections.noteStall(length);
    this.#parts.monitor.counters.stalls++;
  }

  /** An active open. Throws an error with Node's `code` if it cannot begin. */
  connect(to: ConnectOptions, settings: TcpSettings): Connection {
    const { link, limits, monitor } = this.#parts;
    const { remoteAddress, remotePort } = to;
    const localAddress = chooseSource(link, remoteAddress, remotePort, to.localAddress);
    if (remotePort === 0) throw hostError('EADDRNOTAVAIL', 'Port 0 cannot be connected to.');
    if (this.#connections.isFull) {
      monitor.drop('connectionLimit');
      throw hostError('ENOBUFS', `The stack has ${limits.connections} connections. Raise limits.connections for more.`);
    }

    const localPort = this.#holdPort(to.localPort || this.#choosePort({ localAddress, remoteAddress, remotePort }));
    try {
      const endpoints = { localAddress, localPort, remoteAddress, remotePort };
      if (!this.#isFree(endpoints)) {
        throw hostError('EADDRINUSE', `Port ${localPort} is in use for a connection to that peer, or lately was.`);
      }
      link.connecting?.(endpoints);
      const previous = this.#connections.find(endpoints) as TimeWait | undefined;
      const origins = this.#connections.originsFor(endpoints, previous);
      if (previous !== undefined) this.#connections.endTimeWait(previous);
      const connection = this.#connections.open(endpoints, origins, settings);
      monitor.counters.activeOpens++;
      connection.connect();
      return connection;
    } finally {
      this.#ports.release(localPort);
    }
  }

  /** A passive open. `accept` gets each connection once it is established, and sets its `user`. */
  listen(on: ListenOptions, settings: TcpSettings, accept: (connection: Connection) => void): Listener {
    return this.#listeners.open(on, settings, accept);
  }

  /** A snapshot, oldest first, without TIME-WAIT. */
  connections(): Iterable<Connection> {
    return this.#connections.list();
  }

  /** Resets every connection and forgets TIME-WAIT and fragments, so that no timer is left. Listeners stay. */
  abortAll(error: TcpErrorCode): void {
    for (const connection of this.#connections.list()) connection.abort(error);
    this.#connections.endAllTimeWait();
    this.#fragments.clear();
  }

  stats(): StackStats {
    const { monitor, scheduler } = this.#parts;
    const { size, halfOpen, orphans, timeWait, buffers } = this.#connections;
    return {
      connections: size,
      halfOpen,
      orphans,
      timeWait,
      listeners: this.#listeners.size,
      timers: scheduler.timers,
      bufferBytes: buffers.used,
      fragmentBytes: this.#fragments.bytes,
      ...monitor.counters,
      drops: { ...monitor.drops },
    };
  }

  /** Passes up the packet that `#ip` describes. Returns why it was dropped, if it was. */
  #deliver(packet: InboundPacket, arrival: number): DropReason | undefined {
    const { buffer, start, checksumTrusted } = packet;
    const ip = this.#ip;
    const local = ownAddress(this.#parts.link, ip.destination);
    if (local === undefined) return 'notForUs';
    if (ip.isFragment) return this.#deliverFragment(buffer, local, arrival);
    if (ip.protocol === PROTOCOL_TCP) return this.#tcp.receive(packet, ip, local, arrival);
    if (ip.protocol === ICMP[local.family].protocol) return this.#icmp.receive(buffer, ip);
    return this.#icmp.refuse(buffer, start, ip, checksumTrusted) ?? 'unknownProtocol';
  }

  #deliverFragment(buffer: Buffer, local: IpAddress, arrival: number): DropReason | undefined {
    const ip = this.#ip;
    const whole = this.#fragments.add(buffer, ip);
    if (whole === undefined) return undefined;
    const fault = local.family === 6 ? skipExtensionHeaders(whole, whole.length, ip, false) : undefined;
    if (fault !== undefined || ip.isFragment) return fault ?? 'badFragment';
    // What the kernel said of one fragment's checksum says nothing of the whole.
    if (ip.protocol === PROTOCOL_TCP) return this.#tcp.receive(this.#own.reset(whole), ip, local, arrival);
    return ip.protocol === ICMP[local.family].protocol ? this.#icmp.receive(whole, ip) : 'unknownProtocol';
  }

  /** A packet from the host to itself arrives in a later batch, so that two local ends cannot hold the event loop. */
  #loopBack(bytes: Buffer, segmentSize: number): void {
    const { scheduler, monitor } = this.#parts;
    scheduler.postpone(() => {
      const arrival = scheduler.now();
      const packet = this.#own.reset(bytes);
      packet.checksumTrusted = true;
      packet.segmentSize = segmentSize;
      monitor.received(arrival, bytes, 0, bytes.length);
      const reason = parseIp(bytes, 0, bytes.length, this.#ip) ?? this.#deliver(packet, arrival);
      if (reason !== undefined) monitor.drop(reason);
    });
  }

  #holdPort(wanted: number): number {
    try {
      return this.#ports.hold(wanted);
    } catch (error) {
      const noneLeft = wanted === 0 && (error as NodeJS.ErrnoException).code === 'EADDRNOTAVAIL';
      if (noneLeft && this.#connections.reclaimPort()) return this.#ports.hold(0);
      throw error;
    }
  }

  #choosePort(to: Omit<Endpoints, 'localPort'>): number {
    if (this.#ports.chosenByKernel) return 0;
    const port = this.#ports.forConnection(
      to,
      (each) => !this.#listeners.hasPort(each.localPort) && this.#isFree(each),
    );
    if (port !== undefined) return port;
    throw hostError('EADDRNOTAVAIL', `Every local port is in use towards ${to.remoteAddress} port ${to.remotePort}.`);
  }

  #isFree(endpoints: Endpoints): boolean {
    const owner = this.#connections.find(endpoints);
    return owner === undefined || (owner instanceof TimeWait && owner.mayReuse(this.#parts.scheduler.now()));
  }
}
