import type { IpAddress } from '../wire/address.ts';
import { isIpv4Mapped, isLinkLocal, isLoopback, isUnicast, isUnspecified } from '../wire/ip.ts';
import { hostError } from './errors.ts';
import type { OpenLink } from './link.ts';

/** The part of a link that a host uses. */
export type HostLink = Pick<
  OpenLink,
  | 'addresses'
  | 'mtu'
  | 'mtuFor'
  | 'offload'
  | 'largestPacketFor'
  | 'sharesAddress'
  | 'send'
  | 'sourceFor'
  | 'reservePort'
  | 'releasePort'
  | 'connecting'
  | 'listening'
>;

export function linkMtu(link: HostLink, destination: IpAddress, source?: IpAddress): number {
  return link.mtuFor?.(destination, source) ?? link.mtu;
}

/** The link's own instance of `address`, which is safe to keep; undefined if the address is somebody else's. */
export function ownAddress(link: HostLink, address: IpAddress): IpAddress | undefined {
  for (const own of link.addresses) if (own.equals(address)) return own;
  return undefined;
}

/** Whether packets for `address` turn around inside the stack. A shared address is the kernel's to loop back. */
export function loopsBack(link: HostLink, address: IpAddress): boolean {
  return !link.sharesAddress && ownAddress(link, address) !== undefined;
}

/** No packet from the network can honestly come from these (RFC 1122 §3.2.1.3). */
export function isImpossibleSource(link: HostLink, source: IpAddress): boolean {
  if (!isUnicast(source) || isIpv4Mapped(source)) return true;
  return (isLoopback(source) && !link.sharesAddress) || loopsBack(link, source);
}

export function requireOwnAddress(link: HostLink, address: IpAddress): IpAddress {
  const own = ownAddress(link, address);
  if (own !== undefined) return own;
  throw hostError('EADDRNOTAVAIL', `${address} is not an address of this stack, which has ${listed(link)}.`);
}

/** The address to connect from. Throws if `remote` cannot be reached. */
export function chooseSource(
  link: HostLink,
  remote: IpAddress,
  port: number,
  wanted: IpAddress | undefined,
): IpAddress {
  if (!isUnicast(remote)) throw hostError('ENETUNREACH', `${remote} is not the address of a single host.`);
  if (wanted !== undefined && !isUnspecified(wanted)) {
    if (wanted.family === remote.family) return requireOwnAddress(link, wanted);
    throw hostError(
      'EINVAL',
      `The local address ${wanted} and the remote address ${remote} are of different families.`,
    );
  }
  if (loopsBack(link, remote)) return requireOwnAddress(link, remote);
  if (link.sourceFor !== undefined) return link.sourceFor(remote, port);
  if (isLoopback(remote)) {
    throw hostError('ENETUNREACH', `${remote} is the kernel's loopback, which no link reaches. Use node:net for it.`);
  }
  const candidates = link.addresses.filter((own) => own.family === remote.family);
  const source = candidates.find((own) => isLinkLocal(own) === isLinkLocal(remote)) ?? candidates[0];
  if (source !== undefined) return source;
  throw hostError(
    'ENETUNREACH',
    `Reaching ${remote} takes an IPv${remote.family} address; the stack has ${listed(link)}.`,
  );
}

function listed(link: HostLink): string {
  return link.addresses.join(', ') || 'none';
}
