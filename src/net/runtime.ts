import type { EventEmitter } from 'node:events';
import type net from 'node:net';
import type { Observer } from '../stack/environment.ts';
import type { Host } from '../stack/host.ts';
import type { OpenLink } from '../stack/link.ts';
import type { Connection } from '../tcp/connection.ts';
import type { TcpSettings } from '../tcp/options.ts';
import type { IpAddress, IpFamily } from '../wire/address.ts';
import { isLoopback, isUnspecified } from '../wire/ip.ts';
import { overlap, parseHost } from './arguments.ts';
import { channels, hasObserverSubscribers, type Logger, publishingObserver } from './diagnostics.ts';
import type { Driver } from './driver.ts';
import { codedError } from './errors.ts';

export interface RuntimeParts {
  readonly host: Host;
  readonly link: OpenLink;
  readonly driver: Driver;
  readonly settings: TcpSettings;
  readonly logger: Logger | undefined;
}

/** A socket, from `connect()` or its acceptance until it is destroyed. */
export interface OpenSocket {
  /** Undefined until a server has been given the connection. */
  readonly socket: net.Socket | undefined;
  readonly connection: Connection | undefined;
  readonly dial: { readonly choseItsPort: boolean } | undefined;
  readonly isWriting: boolean;
  readonly bytesWritten: number;
  close(reset: boolean): void;
}

export interface OpenServer {
  readonly server: net.Server;
  readonly address: IpAddress;
  readonly name: net.AddressInfo;
}

/** What a stack's sockets and servers share, kept off the public `Stack`. */
export class Runtime {
  readonly host: Host;
  readonly link: OpenLink;
  readonly driver: Driver;
  readonly settings: TcpSettings;
  readonly logger: Logger | undefined;
  readonly sockets = new Set<OpenSocket>();
  readonly servers = new Set<OpenServer>();
  /** `stack.close()` has begun: no new socket or server. */
  closing = false;
  /** The link is gone. */
  closed = false;
  /** The stack stands in for the kernel's TCP as a whole, so it may pass on what it cannot reach. */
  isRegistered = false;
  readonly #stack: EventEmitter;
  readonly #recording: Observer | undefined;

  constructor(stack: EventEmitter, parts: RuntimeParts) {
    this.#stack = stack;
    this.host = parts.host;
    this.link = parts.link;
    this.driver = parts.driver;
    this.settings = parts.settings;
    this.logger = parts.logger;
    this.#recording = parts.host.observer;
    this.syncObserver();
  }

  hasFamily(family: IpFamily): boolean {
    return this.link.addresses.some((address) => address.family === family);
  }

  /** As in Linux, to connect to the unspecified address is to connect to this host. */
  meantBy(address: IpAddress): IpAddress {
    if (!isUnspecified(address)) return address;
    const own = this.link.addresses.filter(({ family }) => family === address.family);
    return own.find(isLoopback) ?? own[0] ?? address;
  }

  /** Whether `host` is a loopback address that the link does not have, and that a registered stack passes on. */
  leavesToKernel(host: string | undefined, purpose: 'connect' | 'listen' = 'connect'): boolean {
    const address = this.isRegistered && host ? parseHost(host) : undefined;
    if (address === undefined) return false;
    const meant = purpose === 'connect' ? this.meantBy(address) : address;
    const isLocal = isLoopback(address) || (purpose === 'connect' && isUnspecified(address));
    return isLocal && !(isLoopback(meant) && this.link.addresses.some((own) => own.equals(meant)));
  }

  listenerOn(address: IpAddress | undefined, port: number): OpenServer | undefined {
    return [...this.servers].find((each) => each.name.port === port && overlap(address, each.address));
  }

  /** Events are built only for subscribers. Channels do not announce those, so each new socket and server looks. */
  syncObserver(): void {
    if (!hasObserverSubscribers()) this.host.observer = this.#recording;
    else if (this.host.observer === this.#recording) {
      this.host.observer = publishingObserver(this.#stack, this.#recording);
    }
  }

  warn(code: string, message: string, fields: object = {}): void {
    this.logger?.warn({ code, ...fields }, message);
    const warning = Object.assign(codedError(code, message), fields);
    channels.warning.publish({ stack: this.#stack, warning });
    process.nextTick(() => this.#stack.emit('warning', warning));
  }

  logConnection(connection: Connection, message: string): void {
    const { logger } = this;
    if (logger === undefined || logger.isLevelEnabled?.('debug') === false) return;
    logger.debug({ ...identify(connection), error: connection.error, ...connection.info() }, message);
  }

  /** rLEDBAT measures delay with timestamps (RFC 9840 §4.2), and does less well without. */
  checkBackground(connection: Connection): void {
    const fallback = connection.info().background?.fallback;
    if (fallback === undefined) return;
    const message = `Background download from ${connection.remoteAddress}: ${fallback}`;
    this.warn('EBBTCP_NO_TIMESTAMPS', message, identify(connection));
  }
}

function identify({ id, localPort, remoteAddress, remotePort }: Connection): object {
  return { id, localPort, remoteAddress: remoteAddress.toString(), remotePort };
}
