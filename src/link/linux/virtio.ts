import type { OutboundPacket } from '../../stack/link.ts';
import { uint8 } from '../../wire/bytes.ts';

// struct virtio_net_hdr, which precedes each packet where a TUN device or a packet socket does offload.

export const VIRTIO_HEADER_LENGTH = 10;

const NEEDS_CSUM = 1;
const DATA_VALID = 2;
const GSO_TCPV4 = 1;
const GSO_TCPV6 = 4;
const TCP_CHECKSUM_OFFSET = 16;

/** Whether the packet leaves any work to the kernel. */
export function isOffloaded(packet: OutboundPacket): boolean {
  return packet.checksumStart !== 0;
}

export function writeVirtioHeader(buffer: Buffer, packet: OutboundPacket, linkHeaderLength: number): void {
  const offloaded = isOffloaded(packet);
  const merged = packet.segmentSize !== 0 && packet.payloadLength > packet.segmentSize;
  const gsoType = packet.destination.family === 4 ? GSO_TCPV4 : GSO_TCPV6;
  buffer[0] = offloaded ? NEEDS_CSUM : 0;
  buffer[1] = merged ? gsoType : 0;
  putField(buffer, 2, merged ? linkHeaderLength + packet.headerLength : 0);
  putField(buffer, 4, merged ? packet.segmentSize : 0);
  putField(buffer, 6, offloaded ? linkHeaderLength + packet.checksumStart : 0);
  putField(buffer, 8, offloaded ? TCP_CHECKSUM_OFFSET : 0);
}

/** Little-endian, unlike the headers that follow. */
function putField(buffer: Buffer, at: number, value: number): void {
  buffer[at] = value;
  buffer[at + 1] = value >> 8;
}

/** A checksum that was never finished belongs to a packet that never left this machine's memory. */
export function vouchesForChecksum(buffer: Buffer, at: number): boolean {
  return (uint8(buffer, at) & (NEEDS_CSUM | DATA_VALID)) !== 0;
}

export function mergedSegmentSize(buffer: Buffer, at: number): number {
  return buffer[at + 1] === 0 ? 0 : uint8(buffer, at + 4) | (uint8(buffer, at + 5) << 8);
}
