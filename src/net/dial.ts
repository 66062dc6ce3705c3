import type net from 'node:net';
import type { Connection } from '../tcp/connection.ts';
import type { TcpSettings } from '../tcp/options.ts';
import type { IpAddress } from '../wire/address.ts';
import { isUnspecified } from '../wire/ip.ts';
import { parseHost } from './arguments.ts';
import { codedError, refusal, stackClosed, systemError } from './errors.ts';
import { fromEventLoop, type Handle } from './node-internals.ts';
import type { Runtime } from './runtime.ts';

export interface DialOptions {
  port: number | string;
  localAddress?: string | undefined;
  localPort?: number | undefined;
  autoSelectFamilyAttemptTimeout?: number | undefined;
  blockList?: net.BlockList | undefined;
}

/**
 * Opens one connection to the first address that answers. Where Node would abandon a slow attempt, and so fail on a
 * slow path, this keeps it running beside the next (RFC 8305 §5).
 */
export class Dial {
  /** What to try after the address that Node names. */
  alternatives: string[] = [];
  started = false;
  readonly #runtime: Runtime;
  readonly #handle: Handle;
  readonly #options: DialOptions;
  readonly #settings: TcpSettings;
  readonly #attempts = new Set<Connection>();
  readonly #errors: Error[] = [];
  #timer: NodeJS.Timeout | undefined;
  #connected: ((connection: Connection) => void) | undefined;

  /** Node checks the options before `start`. */
  constructor(runtime: Runtime, handle: Handle, options: DialOptions, settings: TcpSettings) {
    this.#runtime = runtime;
    this.#handle = handle;
    this.#options = options;
    this.#settings = settings;
  }

  get firstAttempt(): Connection | undefined {
    return this.#attempts.values().next().value;
  }

  get choseItsPort(): boolean {
    return Boolean(this.#options.localPort);
  }

  /** Calls `connected`, or destroys the socket, unless cancelled first. */
  start(address: string, connected: (connection: Connection) => void): void {
    this.started = true;
    this.#connected = connected;
    this.#try(address);
  }

  cancel(): void {
    this.#connected = undefined;
    clearTimeout(this.#timer);
    for (const connection of this.#attempts) connection.close();
    this.#attempts.clear();
  }

  #tryNext(): void {
    clearTimeout(this.#timer);
    if (this.#connected === undefined) return;
    const address = this.alternatives.shift();
    if (address !== undefined) {
      this.#emit('connectionAttempt', address);
      this.#try(address);
    } else if (this.#attempts.size === 0) {
      this.#handle.socket?.destroy(combine(this.#errors));
    }
  }

  #try(address: string): void {
    if (this.#connected === undefined) return;
    const at = { address, port: Number(this.#options.port) };
    this.#handle.socket?.autoSelectFamilyAttemptedAddresses?.push(`${address}:${at.port}`);
    const connection = this.#open(at);
    if (connection instanceof Error) {
      this.#fail(address, connection);
      return;
    }
    this.#attempts.add(connection);
    connection.user = {
      onConnect: () => {
        const connected = this.#connected;
        this.#attempts.delete(connection);
        this.cancel();
        connected?.(connection);
      },
      onClose: (code) =>
        fromEventLoop(() => {
          if (!this.#attempts.delete(connection)) return;
          this.#handle.enter(() => this.#fail(address, systemError('connect', code ?? 'ECONNABORTED', at)));
        }),
      onData: () => true,
      onEnd() {},
      onWritable() {},
    };
    if (this.alternatives.length === 0) return;
    this.#timer = setTimeout(() => {
      this.#emit('connectionAttemptTimeout', address);
      this.#tryNext();
    }, this.#options.autoSelectFamilyAttemptTimeout).unref();
  }

  #fail(address: string, error: Error): void {
    this.#errors.push(error);
    this.#emit('connectionAttemptFailed', address, error);
    this.#tryNext();
  }

  #emit(event: string, address: string, ...rest: Error[]): void {
    this.#handle.socket?.emit(event, address, Number(this.#options.port), address.includes(':') ? 6 : 4, ...rest);
  }

  #open(at: { address: string; port: number }): Connection | Error {
    const runtime = this.#runtime;
    const { localPort } = this.#options;
    if (runtime.closed) return stackClosed();
    if (isBlocked(at.address, this.#options)) {
      return codedError('ERR_IP_BLOCKED', `IP(${at.address}) is blocked by net.BlockList`);
    }
    const remoteAddress = runtime.meantBy(parseHost(at.address) as IpAddress);
    const wanted = parseHost(this.#options.localAddress ?? '');
    const localAddress = wanted && !isUnspecified(wanted) ? wanted : undefined;
    try {
      if (localPort && runtime.listenerOn(localAddress, localPort)) {
        throw codedError('EADDRINUSE', `Port ${localPort} has a listener on this stack.`);
      }
      return runtime.host.connect({ remoteAddress, remotePort: at.port, localAddress, localPort }, this.#settings);
    } catch (error) {
      const { code } = error as { code?: string };
      const inBind = (localAddress && code === 'EADDRNOTAVAIL') || (localPort && code === 'EADDRINUSE');
      if (!inBind) return refusal('connect', error, at);
      return refusal('bind', error, { address: this.#options.localAddress ?? '0.0.0.0', port: localPort ?? 0 });
    }
  }
}

/** Node 20 does not know the option. */
export function isBlocked(address: string, { blockList }: DialOptions): boolean {
  return blockList?.check(address, address.includes(':') ? 'ipv6' : 'ipv4') === true;
}

function combine(errors: Error[]): Error {
  const [first] = errors;
  if (first && errors.length === 1) return first;
  const message = errors.map((error) => error.message).join('; ');
  return Object.assign(new AggregateError(errors, message), { code: (first as { code?: string }).code });
}
