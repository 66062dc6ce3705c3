import type { IpAddress, IpFamily } from '../../wire/address.ts';
import { addon } from './addon.ts';

export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCK_RAW = 3;
export const IPPROTO_IP = 0;
export const IPPROTO_IPV6 = 41;
/** A raw socket of this protocol sends whole IP packets, and receives nothing. */
export const IPPROTO_RAW = 255;

/** A C integer, in the byte order of the machine. */
export function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

export function socketFamily(family: IpFamily): number {
  return family === 4 ? AF_INET : AF_INET6;
}

/** A `sockaddr_in` or `sockaddr_in6` for the wildcard address. */
export function socketAddress(family: IpFamily, port = 0): Buffer {
  const bytes = Buffer.alloc(family === 4 ? 16 : 28);
  bytes.writeUInt16LE(socketFamily(family), 0);
  bytes.writeUInt16BE(port, 2);
  return bytes;
}

export function setSocketAddress(bytes: Buffer, address: IpAddress, zone: number): void {
  address.write(bytes, address.family === 4 ? 4 : 8);
  if (address.family === 6) bytes.writeUInt32LE(zone, 24);
}

export function bindToDevice(fd: number, name: string | undefined): void {
  if (name !== undefined) addon().setOption(fd, addon().SOL_SOCKET, addon().SO_BINDTODEVICE, Buffer.from(name));
}

/** What a socket adds to each of its route lookups. */
export interface Scope {
  /** Empty unless it is bound to a device. */
  readonly deviceName: string;
  readonly mark: number;
}

export function scopeOf(fd: number): Scope {
  const { SOL_SOCKET, SO_BINDTODEVICE, SO_MARK } = addon();
  const deviceName = readOption(fd, SOL_SOCKET, SO_BINDTODEVICE, 16).subarray(0, -1).toString();
  return { deviceName, mark: readOption(fd, SOL_SOCKET, SO_MARK, 4).readUInt32LE() };
}

export function readOption(fd: number, level: number, name: number, size: number): Buffer {
  const value = Buffer.alloc(size);
  return value.subarray(0, addon().getSocketOption(fd, level, name, value));
}

export function setIntegerOption(fd: number, level: number, name: number, value: number): void {
  addon().setSocketOption(fd, level, name, value);
}

/** Passes the system's limit where privilege allows, and says whether it did. Otherwise takes what the limit gives. */
export function setBufferSize(fd: number, direction: 'receive' | 'send', bytes: number): boolean {
  const { SOL_SOCKET, SO_RCVBUF, SO_RCVBUFFORCE, SO_SNDBUF, SO_SNDBUFFORCE } = addon();
  try {
    setIntegerOption(fd, SOL_SOCKET, direction === 'receive' ? SO_RCVBUFFORCE : SO_SNDBUFFORCE, bytes);
    return true;
  } catch {
    setIntegerOption(fd, SOL_SOCKET, direction === 'receive' ? SO_RCVBUF : SO_SNDBUF, bytes);
    return false;
  }
}

/** Runs the steps that make a new descriptor ready, and closes it if one of them throws. */
export function settingUp<T>(fd: number, steps: (fd: number) => T): T {
  try {
    return steps(fd);
  } catch (error) {
    addon().close(fd);
    throw error;
  }
}
