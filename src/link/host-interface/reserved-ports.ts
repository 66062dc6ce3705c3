import { randomBytes } from 'node:crypto';
import type { IpFamily } from '../../wire/address.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { codeOf, isDenied, LinkError } from '../errors.ts';
import { addon } from '../linux/addon.ts';
import { assemble, DROP } from '../linux/bpf.ts';
import {
  bindToDevice,
  IPPROTO_IPV6,
  setIntegerOption,
  settingUp,
  socketAddress,
  socketFamily,
} from '../linux/sockets.ts';
import { asInvokingUser } from '../privileges.ts';

const IPV6_V6ONLY = 26;
const TCP_MD5SIG_EXT = 32;
const TCP_MD5SIG_FLAG_PREFIX = 1;
const DROP_EVERYTHING = assemble([DROP]);

/** A `tcp_md5sig` with a secret key, for every peer of the family of that socket address. */
function keyForEveryone(wildcard: Buffer): Buffer {
  const key = randomBytes(16);
  const head = Buffer.concat([wildcard], 136);
  head.writeUInt8(TCP_MD5SIG_FLAG_PREFIX, 128);
  head.writeUInt16LE(key.length, 130);
  return Buffer.concat([head, key], 216);
}

/** An IPv6 socket meets IPv4 peers as ::ffff:0.0.0.0. */
const WILDCARDS = { 4: [socketAddress(4)], 6: [socketAddress(6), socketAddress(6).fill(0xff, 18, 20)] };

/**
 * TCP ports claimed from the kernel. Each is held by a listening socket that drops every segment, so the kernel neither
 * gives the port away nor answers on it.
 */
export class ReservedPorts {
  readonly #held = new Map<number, number>();
  readonly #deviceName: string | undefined;
  /** One IPv6 socket holds the port in both families. */
  #family: IpFamily = 6;
  #keys: Buffer[] | undefined;

  /** @param deviceName Binding to it is what lets a listener match in a VRF. */
  constructor(deviceName?: string) {
    this.#deviceName = deviceName;
    addon().close(this.#silentSocket());
  }

  has(port: number): boolean {
    return this.#held.has(port);
  }

  ports(): Iterable<number> {
    return this.#held.keys();
  }

  /** @param wanted 0 lets the kernel pick. */
  reserve(wanted: number): number {
    try {
      return settingUp(this.#silentSocket(), (fd) => {
        if (wanted !== 0) addon().bind(fd, socketAddress(this.#family, wanted));
        const port = addon().listen(fd);
        this.#held.set(port, fd);
        return port;
      });
    } catch (error) {
      if (codeOf(error) === 'EMFILE')
        throw noPortLeft('each takes an open file, and "ulimit -n" allows no more', error);
      throw wanted === 0 && codeOf(error) === 'EADDRINUSE' ? noPortLeft('the kernel has none free', error) : error;
    }
  }

  release(port: number): void {
    const fd = this.#held.get(port);
    this.#held.delete(port);
    if (fd !== undefined) addon().close(fd);
  }

  close(): void {
    for (const port of this.#held.keys()) this.release(port);
  }

  #silentSocket(): number {
    const native = addon();
    try {
      const opened = asInvokingUser(() => native.socket(socketFamily(this.#family), native.SOCK_STREAM, 0));
      return settingUp(opened, (fd) => {
        if (this.#family === 6) setIntegerOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
        setIntegerOption(fd, native.SOL_SOCKET, native.SO_REUSEADDR, 1);
        bindToDevice(fd, this.#deviceName);
        this.#silence(fd);
        return fd;
      });
    } catch (error) {
      if (codeOf(error) !== 'EAFNOSUPPORT' || this.#family === 4) throw error;
      this.#family = 4;
      return this.#silentSocket();
    }
  }

  /**
   * A filter is silent, but newer kernels allow one on TCP only with CAP_NET_ADMIN. Anyone may demand a signature
   * that no peer can give, and a segment without it is dropped unanswered (RFC 2385 §2.0).
   */
  #silence(fd: number): void {
    try {
      if (this.#keys === undefined) addon().attachFilter(fd, DROP_EVERYTHING);
    } catch (error) {
      if (!isDenied(error)) throw error;
      this.#keys = WILDCARDS[this.#family].map(keyForEveryone);
    }
    try {
      for (const key of this.#keys ?? []) addon().setOption(fd, PROTOCOL_TCP, TCP_MD5SIG_EXT, key);
    } catch (error) {
      const message =
        'This kernel has no TCP-MD5, so it takes CAP_NET_ADMIN to keep it from resetting our connections: stay root (in a container, "--cap-add NET_ADMIN").';
      throw new LinkError('ERR_LINK_PRIVILEGE', message, error);
    }
  }
}

function noPortLeft(reason: string, cause: unknown): Error {
  return Object.assign(new Error(`No local port is left: ${reason}.`, { cause }), { code: 'EADDRNOTAVAIL' });
}
