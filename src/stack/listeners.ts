import type { Connection } from '../tcp/connection.ts';
import type { TcpSettings } from '../tcp/options.ts';
import type { IpAddress } from '../wire/address.ts';
import { isUnspecified } from '../wire/ip.ts';
import { type HostLink, requireOwnAddress } from './addresses.ts';
import { hostError } from './errors.ts';
import type { Ports } from './ports.ts';

/** Node's default. */
const DEFAULT_BACKLOG = 511;

export interface ListenOptions {
  /** Left out or `::`: every address of the stack. `0.0.0.0`: every IPv4 address. */
  readonly address?: IpAddress | undefined;
  /** 0 picks a free one. */
  readonly port: number;
  /** Half-open connections to remember. Past that, SYNs are answered with cookies. */
  readonly backlog?: number | undefined;
}

export interface Listener {
  readonly address: IpAddress | undefined;
  readonly port: number;
  /** Stops listening, and resets connections that were not yet handed over. Others go on. */
  close(): void;
}

/** The LISTEN state of one address and port. */
export interface ListenState extends Listener {
  readonly backlog: number;
  readonly settings: TcpSettings;
  readonly accept: (connection: Connection) => void;
  /** Its connections that the program has not been given yet. */
  readonly pending: Set<Connection>;
  lastCookieAt: number;
}

export class Listeners {
  size = 0;
  readonly #link: HostLink;
  readonly #ports: Ports;
  readonly #byPort = new Map<number, ListenState[]>();

  constructor(link: HostLink, ports: Ports) {
    this.#link = link;
    this.#ports = ports;
  }

  find(address: IpAddress, port: number): ListenState | undefined {
    const listeners = this.#byPort.get(port);
    if (listeners === undefined) return undefined;
    for (const listener of listeners) if (covers(listener.address, address)) return listener;
    return undefined;
  }

  hasPort(port: number): boolean {
    return this.#byPort.has(port);
  }

  open(on: ListenOptions, settings: TcpSettings, accept: (connection: Connection) => void): Listener {
    const address = on.address && (isUnspecified(on.address) ? on.address : requireOwnAddress(this.#link, on.address));
    const port = this.#ports.hold(this.#choosePort(address, on.port));
    const listener: ListenState = {
      address,
      port,
      backlog: on.backlog || DEFAULT_BACKLOG,
      settings,
      accept,
      pending: new Set(),
      lastCookieAt: -Infinity,
      close: () => this.#close(listener),
    };
    this.#byPort.set(port, [...(this.#byPort.get(port) ?? []), listener]);
    this.size++;
    this.#link.listening?.(address, port);
    return listener;
  }

  #choosePort(address: IpAddress | undefined, wanted: number): number {
    if (wanted === 0) {
      const port = this.#ports.chosenByKernel ? 0 : this.#ports.forListener((each) => !this.hasPort(each));
      if (port === undefined) throw hostError('EADDRINUSE', 'Every port of this stack has a listener.');
      return port;
    }
    const others = this.#byPort.get(wanted) ?? [];
    if (others.some((other) => covers(other.address, address) || covers(address, other.address))) {
      throw hostError('EADDRINUSE', `Port ${wanted} already has a listener on this stack.`);
    }
    return wanted;
  }

  #close(listener: ListenState): void {
    const listeners = this.#byPort.get(listener.port) ?? [];
    if (!listeners.includes(listener)) return;
    if (listeners.length === 1) this.#byPort.delete(listener.port);
    else listeners.splice(listeners.indexOf(listener), 1);
    this.size--;
    for (const connection of listener.pending) connection.abort();
    this.#ports.release(listener.port);
  }
}

/** Whether a listener bound to `bound` takes what is sent to `address`. */
function covers(bound: IpAddress | undefined, address: IpAddress | undefined): boolean {
  if (bound === undefined) return true;
  if (isUnspecified(bound)) return bound.family === 6 || address?.family === 4;
  return address !== undefined && bound.equals(address);
}
