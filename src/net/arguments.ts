import type net from 'node:net';
import { IpAddress } from '../wire/address.ts';
import { isUnspecified } from '../wire/ip.ts';
import { codedError, invalidType } from './errors.ts';

/** Whether the options of `connect` or `listen` name a port, and not a Unix socket, a descriptor or a handle. */
export function isTcp(options: object): boolean {
  const { path, fd, handle, _handle } = options as Record<string, unknown>;
  return !path && fd === undefined && !handle && !_handle;
}

export function requireTcp(options: object): void {
  if (isTcp(options)) return;
  const message = 'The stack speaks TCP only: give a port. Use node:net for a Unix socket or a file descriptor.';
  throw codedError('ERR_INVALID_ARG_VALUE', message, TypeError);
}

export function checkDuration(name: string, value: unknown): number {
  if (typeof value !== 'number') throw invalidType(name, 'a number of milliseconds', value);
  if (value >= 0 && Number.isFinite(value)) return Math.min(value, 2 ** 31 - 1);
  throw codedError('ERR_OUT_OF_RANGE', `"${name}" must be finite and not negative, not ${value}.`, RangeError);
}

/** Reads an address as Node takes it. A stack has one link, so a zone says nothing; `::ffff:a.b.c.d` is IPv4. */
export function parseHost(text: string): IpAddress | undefined {
  return IpAddress.parse(text.replace(/^::ffff:(?=.*\.)|%.*$/gi, ''));
}

export function addressInfo(address: IpAddress, port: number): net.AddressInfo {
  return { address: address.toString(), family: `IPv${address.family}`, port };
}

/** Whether two local addresses would compete for a port. */
export function overlap(one: IpAddress | undefined, other: IpAddress): boolean {
  return one === undefined || isUnspecified(one) || isUnspecified(other) || one.equals(other);
}
