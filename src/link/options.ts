import { inspect } from 'node:util';
import type { InterfaceAddress } from '../stack/link.ts';
import { isLoopback, isUnicast } from '../wire/ip.ts';
import { MAX_IP_LENGTH } from '../wire/ip-header.ts';
import { IPV6_MINIMUM_MTU } from '../wire/ipv6.ts';
import { LinkError } from './errors.ts';
import { type Prefix, parseInterfaceAddress, withPrefix } from './prefixes.ts';

/** Every IPv4 host takes datagrams of this size (RFC 791 §3.1). */
const LEAST_MTU = 576;

const SWITCHES = ['offload', 'unshielded', 'direct'];

export function badOption(message: string): LinkError {
  return new LinkError('ERR_LINK_OPTION', message);
}

/** A misspelt option would otherwise be ignored in silence. */
export function checkOptionNames(link: string, options: unknown, names: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw badOption(`${link}() takes an object of options (${names.join(', ')}), not ${inspect(options)}.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !names.includes(name)) {
      throw badOption(`${link}() has no option "${name}": use ${names.join(', ')}.`);
    }
    if (SWITCHES.includes(name) && value !== undefined && typeof value !== 'boolean') {
      throw badOption(`The option ${name} must be true or false, not ${inspect(value)}.`);
    }
  }
}

export function checkDeviceName(name: unknown): asserts name is string {
  if (typeof name === 'string' && /^(?!\.\.?$)[^\s/:%\0]+$/.test(name) && Buffer.byteLength(name) <= 15) return;
  throw badOption(`${inspect(name)} cannot name a device: use 1 to 15 characters, with no space, "/", ":" or "%".`);
}

export function checkMtu(mtu: number | undefined, addresses: readonly InterfaceAddress[] = []): void {
  if (mtu === undefined) return;
  const ipv6 = addresses.some(({ address }) => address.family === 6);
  const least = ipv6 ? IPV6_MINIMUM_MTU : LEAST_MTU;
  if (Number.isInteger(mtu) && mtu >= least && mtu <= MAX_IP_LENGTH) return;
  throw badOption(
    `The MTU must be a whole number from ${least}${ipv6 ? ' (for IPv6)' : ''} to ${MAX_IP_LENGTH}, not ${inspect(mtu)}.`,
  );
}

export function requireAddresses(link: string, addresses: readonly InterfaceAddress[], example: string): void {
  if (addresses.length === 0)
    throw badOption(`On ${link} the stack needs an address of its own: give one, such as ${example}.`);
  for (const { address } of addresses) {
    if (!isUnicast(address))
      throw badOption(`${address} is not the address of a single host: give one such as ${example}.`);
  }
}

export function listOf<T>(value: T | readonly T[] | undefined): readonly T[] {
  return value === undefined ? [] : ([value].flat() as T[]);
}

/** The kernel's end of a TUN device. */
export function parseHostAddress(text: unknown): Prefix {
  const parsed = parseInterfaceAddress(text);
  if (parsed === undefined) {
    throw badOption(`The host address ${inspect(text)} is not valid: write it like 10.99.0.1/24 or fd00:99::1/64.`);
  }
  if (!isUnicast(parsed.address) || isLoopback(parsed.address)) {
    throw badOption(`The host address ${parsed.address} is reserved: choose an ordinary one, such as 10.99.0.1/24.`);
  }
  return withPrefix(parsed);
}
