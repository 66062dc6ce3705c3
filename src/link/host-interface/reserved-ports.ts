import type { IpFamily } from '../../wire/address.ts';
import { codeOf, isDenied, LinkError } from '../errors.ts';
import { addon } from '../linux/addon.ts';
import { assemble, DROP } from '../linux/bpf.ts';
import { IPPROTO_IPV6, setIntegerOption, settingUp, socketAddress, socketFamily } from '../linux/sockets.ts';

const IPV6_V6ONLY = 26;
/** Idle sockets kept for reuse while new ones can still be made. */
const USUAL_SPARES = 64;
const DROP_EVERYTHING = assemble([DROP]);

const open = new Set<ReservedPorts>();

/** Prepares every open link that shares the host's address to hold this many more ports without privilege. */
export function setPortsAside(count: number): void {
  for (const ports of open) ports.setAside(count);
}

/**
 * TCP ports claimed from the kernel. Each is held by a listening socket whose filter drops everything, so the kernel
 * neither gives the port away nor answers on it. Only attaching the filter needs privilege: a socket that has one
 * can listen, stop and listen again on another port without any.
 */
export class ReservedPorts {
  readonly #held = new Map<number, { fd: number; bound: boolean }>();
  readonly #spares: number[] = [];
  #mostSpares = USUAL_SPARES;
  /** One IPv6 socket holds the port in both families. */
  #family: IpFamily = 6;

  constructor() {
    try {
      this.#spares.push(this.#silentSocket());
    } catch (error) {
      if (!isDenied(error)) throw error;
      const message =
        'Sharing the address of the host needs CAP_NET_ADMIN, to keep the kernel from resetting our connections: use sudo (in a container, "--cap-add NET_ADMIN").';
      throw new LinkError('ERR_LINK_PRIVILEGE', message, error);
    }
    open.add(this);
  }

  has(port: number): boolean {
    return this.#held.has(port);
  }

  ports(): Iterable<number> {
    return this.#held.keys();
  }

  /** Stops short at the limit of open files, and then leaves half for the rest of the program. */
  setAside(count: number): void {
    this.#mostSpares = Infinity;
    try {
      while (this.#spares.length < count) this.#spares.push(this.#silentSocket());
    } catch (error) {
      if (codeOf(error) !== 'EMFILE') throw error;
      for (const fd of this.#spares.splice(this.#spares.length >> 1)) addon().close(fd);
    }
  }

  /** @param wanted 0 lets the kernel pick. */
  reserve(wanted: number): number {
    const fd = this.#spares.pop() ?? this.#anotherSocket();
    let bound = false;
    try {
      if (wanted !== 0) addon().bind(fd, socketAddress(this.#family, wanted));
      bound = wanted !== 0;
      const port = addon().listen(fd);
      this.#held.set(port, { fd, bound });
      return port;
    } catch (error) {
      if (bound) addon().close(fd);
      else this.#spares.push(fd);
      throw wanted === 0 && codeOf(error) === 'EADDRINUSE' ? noPortLeft('the kernel has none free', error) : error;
    }
  }

  release(port: number): void {
    const holder = this.#held.get(port);
    if (holder === undefined) return;
    this.#held.delete(port);
    // A socket keeps a port that it was bound to by number for life.
    if (holder.bound || this.#spares.length >= this.#mostSpares) addon().close(holder.fd);
    else {
      addon().shutdown(holder.fd);
      this.#spares.push(holder.fd);
    }
  }

  close(): void {
    open.delete(this);
    for (const { fd } of this.#held.values()) addon().close(fd);
    for (const fd of this.#spares.splice(0)) addon().close(fd);
    this.#held.clear();
  }

  #anotherSocket(): number {
    try {
      return this.#silentSocket();
    } catch (error) {
      if (isDenied(error))
        throw noPortLeft(`all ${this.#held.size} that were set aside before giving up privilege are in use`, error);
      throw codeOf(error) === 'EMFILE'
        ? noPortLeft('each takes an open file, and "ulimit -n" allows no more', error)
        : error;
    }
  }

  #silentSocket(): number {
    const native = addon();
    try {
      return settingUp(native.socket(socketFamily(this.#family), native.SOCK_STREAM, 0), (fd) => {
        if (this.#family === 6) setIntegerOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
        setIntegerOption(fd, native.SOL_SOCKET, native.SO_REUSEADDR, 1);
        native.attachFilter(fd, DROP_EVERYTHING);
        return fd;
      });
    } catch (error) {
      if (codeOf(error) !== 'EAFNOSUPPORT' || this.#family === 4) throw error;
      this.#family = 4;
      return this.#silentSocket();
    }
  }
}

function noPortLeft(reason: string, cause: unknown): Error {
  return Object.assign(new Error(`No local port is left: ${reason}.`, { cause }), { code: 'EADDRNOTAVAIL' });
}
