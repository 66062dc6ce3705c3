import { pseudoHeaderSum } from '../../wire/checksum.ts';
import { type IpHeader, PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { TCP_CHECKSUM_OFFSET, TCP_HEADER_LENGTH } from '../../wire/tcp.ts';

// A raw socket does not say which packets the kernel merged or made itself, so these two work it out.

/** The checksum of such a packet is left as the sum of the pseudo-header. */
export function hasUnfinishedChecksum(segment: Buffer, { source, destination, protocol }: IpHeader): boolean {
  if (protocol !== PROTOCOL_TCP || segment.length < TCP_HEADER_LENGTH) return false;
  return segment.readUInt16BE(TCP_CHECKSUM_OFFSET) === pseudoHeaderSum(source, destination, protocol, segment.length);
}

/** A packet that exceeds the MTU was merged, presumably from full segments. Returns their size, or else 0. */
export function presumedSegmentSize(segment: Buffer, ipHeaderLength: number, mtu: number): number {
  return ipHeaderLength + segment.length > mtu ? mtu - ipHeaderLength - (segment.readUInt8(12) >> 4) * 4 : 0;
}
