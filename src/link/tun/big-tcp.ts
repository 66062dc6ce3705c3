// BIG TCP: Linux takes an offloaded IPv4 packet of more than 64 KiB. A write, a wake-up and an ACK then serve more data.
import { release } from 'node:os';
import type { IpAddress } from '../../wire/address.ts';
import type { Prefix } from '../prefixes.ts';

/** The kernel holds a packet in at most 16 pieces: of 32 KiB, and up to three smaller ones for its end. */
export const BIG_PACKET = 14 * 32 * 1024;

/**
 * Only the kernel's own addresses: to forward such a packet it would cut it up itself, where a network card cuts an
 * ordinary one. Linux has taken them since 6.3, but before 6.12 could hand one whole to a device that cannot.
 */
export function bigTcpPeers(hostAddresses: readonly Prefix[], version = release()): IpAddress[] {
  if (version.localeCompare('6.12', 'en', { numeric: true }) < 0) return [];
  return hostAddresses.map(({ address }) => address).filter(({ family }) => family === 4);
}
