import { BufferPool } from '../tcp/buffers/buffer-pool.ts';
import { Connection } from '../tcp/connection.ts';
import type { ConnectionContext, Endpoints, TcpDropReason } from '../tcp/context.ts';
import type { TcpSettings } from '../tcp/options.ts';
import { Peers } from '../tcp/rledbat/peers.ts';
import type { TcpState } from '../tcp/state.ts';
import { TimeWait, type TimeWaitOwner } from '../tcp/time-wait.ts';
import type { Segment } from '../wire/segment.ts';
import { linkMtu } from './addresses.ts';
import { EndpointTable } from './endpoint-table.ts';
import { LIVE, ORPHAN, UNDELIVERED } from './flags.ts';
import type { Limits } from './limits.ts';
import type { ListenState } from './listeners.ts';
import type { HostParts } from './parts.ts';
import { mssFor } from './path-mtu.ts';
import type { Ports } from './ports.ts';

/** Where the sequence numbers and the timestamps of a connection start. */
export interface Origins {
  readonly iss: number;
  readonly timestampOffset: number;
}

/** Fixed values in place of unpredictable ones, for tests. */
export interface OriginOverrides {
  readonly initialSequence?: (() => number) | undefined;
  readonly timestampOffset?: (() => number) | undefined;
}

/** Every connection of a host, from its first segment to the end of TIME-WAIT, and the context that they run in. */
export class Connections implements ConnectionContext<Connection>, TimeWaitOwner {
  readonly limits: Limits;
  readonly buffers: BufferPool;
  readonly peers = new Peers();
  lastStall = -Infinity;
  stallLength = 0;
  orphans = 0;
  timeWait = 0;

  readonly #parts: HostParts;
  readonly #ports: Ports;
  readonly #overrides: OriginOverrides;
  readonly #setBusy: (busy: boolean) => void;
  readonly #table: EndpointTable<Connection | TimeWait>;
  /** Incoming connections that the program has not been given yet. */
  readonly #pending = new Map<Connection, ListenState>();
  /** TIME-WAIT records that alone keep a port from the kernel, oldest first. */
  readonly #holdingPorts = new Set<TimeWait>();
  #undelivered = 0;
  #lastId = 0;

  constructor(parts: HostParts, ports: Ports, overrides: OriginOverrides, setBusy: (busy: boolean) => void) {
    this.#parts = parts;
    this.#ports = ports;
    this.#overrides = overrides;
    this.#setBusy = setBusy;
    this.#table = new EndpointTable(parts.secrets.randomBytes(8));
    this.limits = parts.limits;
    this.buffers = new BufferPool(parts.limits.bufferBytes);
  }

  get size(): number {
    return this.#table.size - this.timeWait;
  }

  get halfOpen(): number {
    return this.#pending.size;
  }

  /** The half-open do not count, or a flood of SYNs would use up the limit. */
  get isFull(): boolean {
    return this.size - this.halfOpen >= this.limits.connections;
  }

  random(): number {
    return this.#parts.secrets.random() / 2 ** 32;
  }

  find(endpoints: Endpoints): Connection | TimeWait | undefined {
    return this.#table.get(endpoints);
  }

  /** A copy, oldest first. */
  list(): Connection[] {
    const connections = this.#table.values().filter((entry) => entry instanceof Connection);
    return connections.sort((a, b) => a.id - b.id);
  }

  /** @param previous The TIME-WAIT record of the same 4-tuple, if there is one. */
  originsFor(endpoints: Endpoints, previous?: TimeWait): Origins {
    const { iss, timestampOffset } = this.#parts.secrets.origins(endpoints, this.now());
    return {
      iss: previous?.nextIss ?? this.#overrides.initialSequence?.() ?? iss,
      timestampOffset: this.#overrides.timestampOffset?.() ?? timestampOffset,
    };
  }

  /** Makes a connection on a free 4-tuple. One with a `listener` goes to that when its handshake is complete. */
  open(endpoints: Endpoints, origins: Origins, settings: TcpSettings, listener?: ListenState): Connection {
    const { link, pathMtus } = this.#parts;
    const { localAddress, localPort, remoteAddress, remotePort } = endpoints;
    const mtu = linkMtu(link, remoteAddress, localAddress);
    const setup = {
      localAddress,
      localPort,
      remoteAddress: remoteAddress.clone(),
      remotePort,
      id: ++this.#lastId,
      iss: origins.iss,
      timestampOffset: origins.timestampOffset,
      linkMss: mssFor(localAddress.family, mtu),
      pathMss: mssFor(localAddress.family, pathMtus.get(remoteAddress, this.now(), mtu)),
    };
    const connection = new Connection(this, setup, settings);
    this.#ports.hold(localPort);
    connection.stackFlags |= LIVE;
    this.#table.add(connection);
    if (listener !== undefined) {
      this.#pending.set(connection, listener);
      listener.pending.add(connection);
    }
    return connection;
  }

  endTimeWait(record: TimeWait): void {
    this.#table.delete(record);
    this.#holdingPorts.delete(record);
    this.timeWait--;
    this.#parts.scheduler.cancel(record);
    this.#ports.release(record.localPort);
  }

  /** Ends the oldest TIME-WAIT that alone keeps a port from the kernel. Returns whether there was one. */
  reclaimPort(): boolean {
    const [oldest] = this.#holdingPorts;
    if (oldest === undefined) return false;
    this.#parts.monitor.drop('timeWaitLimit');
    this.endTimeWait(oldest);
    return true;
  }

  endAllTimeWait(): void {
    for (const entry of this.#table.values()) if (entry instanceof TimeWait) this.endTimeWait(entry);
  }

  onTimeWaitTimer(record: TimeWait): void {
    if (record.expires <= this.now()) this.endTimeWait(record);
    else this.#parts.scheduler.wakeAt(record, record.expires);
  }

  noteStall(length: number): void {
    const now = this.now();
    this.stallLength = Math.max(length, this.stallLength - (now - this.lastStall));
    this.lastStall = now;
  }

  get trace(): ConnectionContext<Connection>['trace'] {
    return this.#parts.monitor.trace;
  }

  now(): number {
    return this.#parts.scheduler.now();
  }

  transmit(endpoints: Endpoints, segment: Segment): void {
    this.#parts.output.sendSegment(endpoints, segment);
  }

  largestBurst({ remoteAddress }: Endpoints): number {
    return this.#parts.output.largestBurst(remoteAddress);
  }

  mayTransmit(connection: Connection): boolean {
    return this.#parts.scheduler.mayTransmit(connection);
  }

  requestFlush(connection: Connection): void {
    this.#parts.scheduler.requestFlush(connection);
  }

  wakeAt(connection: Connection, deadline: number): void {
    if (deadline < connection.timerDeadline && connection.stackFlags & LIVE) {
      this.#parts.scheduler.wakeAt(connection, deadline);
    }
  }

  drop(reason: TcpDropReason): void {
    this.#parts.monitor.drop(reason);
  }

  stateChanged(connection: Connection, previous: TcpState): void {
    if (connection.state === 'CLOSED' || connection.state === 'TIME-WAIT') this.#retire(connection);
    else if (previous === 'SYN-RECEIVED' && this.#pending.has(connection)) {
      this.#parts.scheduler.enqueue(() => this.#handOver(connection));
    }
  }

  undeliveredChanged(connection: Connection): void {
    if (!(connection.stackFlags & LIVE)) return;
    this.#setUndelivered(connection, connection.hasUndeliveredData);
    if (!connection.orphaned || connection.stackFlags & ORPHAN) return;
    connection.stackFlags |= ORPHAN;
    if (++this.orphans > this.limits.orphans) this.#parts.scheduler.enqueue(() => this.#shed(connection));
  }

  #handOver(connection: Connection): void {
    const { monitor } = this.#parts;
    const refused = this.isFull;
    const listener = this.#takePending(connection);
    if (listener === undefined || refused) {
      if (listener) monitor.drop('connectionLimit');
      // Also one that was reset meanwhile: nobody will read the data that it holds.
      connection.abort();
      return;
    }
    monitor.counters.passiveOpens++;
    try {
      listener.accept(connection);
    } catch (error) {
      if (connection.user === undefined) connection.abort();
      throw error;
    }
  }

  #shed(orphan: Connection): void {
    if (this.orphans <= this.limits.orphans || !(orphan.stackFlags & LIVE)) return;
    this.#parts.monitor.drop('orphanLimit');
    orphan.abort('ENOBUFS');
  }

  #retire(connection: Connection): void {
    if (!(connection.stackFlags & LIVE)) return;
    const { scheduler, monitor } = this.#parts;
    if (connection.stackFlags & ORPHAN) this.orphans--;
    connection.stackFlags &= ~(LIVE | ORPHAN);
    this.#table.delete(connection);
    this.#takePending(connection);
    this.#setUndelivered(connection, false);
    scheduler.forget(connection);

    if (connection.state === 'TIME-WAIT' && this.timeWait < this.limits.timeWait) {
      const record = new TimeWait(this, connection, this.now());
      this.#table.add(record);
      if (this.#ports.hasOneHolder(record.localPort)) this.#holdingPorts.add(record);
      this.timeWait++;
      scheduler.wakeAt(record, record.expires);
      return;
    }
    if (connection.state === 'TIME-WAIT') monitor.drop('timeWaitLimit');
    this.#ports.release(connection.localPort);
  }

  #takePending(connection: Connection): ListenState | undefined {
    const listener = this.#pending.get(connection);
    this.#pending.delete(connection);
    listener?.pending.delete(connection);
    return listener;
  }

  #setUndelivered(connection: Connection, undelivered: boolean): void {
    if (undelivered === ((connection.stackFlags & UNDELIVERED) !== 0)) return;
    connection.stackFlags ^= UNDELIVERED;
    this.#undelivered += undelivered ? 1 : -1;
    if (this.#undelivered === (undelivered ? 1 : 0)) this.#setBusy(undelivered);
  }
}
