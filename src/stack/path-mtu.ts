import type { IpAddress, IpFamily } from '../wire/address.ts';
import { addressKey, ipHeaderLength } from '../wire/ip.ts';
import { MAX_IP_LENGTH } from '../wire/ip-header.ts';
import { IPV6_MINIMUM_MTU } from '../wire/ipv6.ts';
import { TCP_HEADER_LENGTH } from '../wire/tcp.ts';
import { type HostLink, linkMtu } from './addresses.ts';

/** After this long a new connection tries the link's MTU again (RFC 1191 §6.3, RFC 8201 §5.3). */
const LIFETIME = 600_000;
/** The floor that Linux uses. RFC 1191 goes down to 68, at which one forged message would ruin a connection. */
const IPV4_LEAST_MTU = 552;
/** Likely MTUs, for routers too old to name theirs (RFC 1191 §7.1). */
const PLATEAUS = [32_000, 17_914, 8166, 4352, 2002, 1492, 1006];

export function mssFor(family: IpFamily, mtu: number): number {
  return Math.min(mtu, MAX_IP_LENGTH) - ipHeaderLength(family) - TCP_HEADER_LENGTH;
}

/** The path MTU that an ICMP error implies for a packet of `packetLength`; undefined if the error must be discarded. */
export function reportedMtu(family: IpFamily, reported: number, packetLength: number): number | undefined {
  if (reported >= packetLength) return undefined;
  if (family === 6) return reported < IPV6_MINIMUM_MTU ? undefined : reported; // RFC 8201 §4
  const mtu = reported === 0 ? (PLATEAUS.find((plateau) => plateau < packetLength) ?? 0) : reported;
  return Math.max(mtu, IPV4_LEAST_MTU);
}

/** Destinations whose path carries less than the link does. When it is full, the oldest entry goes. */
export class PathMtuCache {
  readonly #link: HostLink;
  readonly #capacity: number;
  readonly #entries = new Map<number | string, { mtu: number; expires: number }>();

  constructor(link: HostLink, capacity: number) {
    this.#link = link;
    this.#capacity = capacity;
  }

  /** @param mtu That of the link. */
  get(destination: IpAddress, now: number, mtu = linkMtu(this.#link, destination)): number {
    if (this.#entries.size === 0) return mtu;
    const key = addressKey(destination);
    const entry = this.#entries.get(key);
    if (entry !== undefined && entry.expires > now) return Math.min(entry.mtu, mtu);
    this.#entries.delete(key);
    return mtu;
  }

  /** An ICMP error never raises the estimate (RFC 1191 §3). */
  lower(destination: IpAddress, mtu: number, now: number): void {
    if (mtu >= this.get(destination, now)) return;
    const key = addressKey(destination);
    this.#entries.delete(key);
    this.#entries.set(key, { mtu, expires: now + LIFETIME });
    if (this.#entries.size > this.#capacity) this.#entries.delete(this.#entries.keys().next().value as number | string);
  }
}
