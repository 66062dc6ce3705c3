import type { OutboundPacket } from '../../stack/link.ts';
import { complement, sum } from '../../wire/checksum.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { IPV6_HEADER_LENGTH } from '../../wire/ipv6.ts';
import { CWR, FIN, PSH } from '../../wire/segment.ts';

/**
 * Does in software what offload leaves to the kernel: cuts a TCP packet into segments, and finishes their checksums.
 * Each segment is valid during `emit` only.
 */
export function forEachSegment(packet: OutboundPacket, emit: (segment: OutboundPacket) => void): void {
  const { headerLength, payload, checksumStart: tcp } = packet;
  const header = Buffer.from(packet.header.subarray(0, headerLength));
  const segment = { ...packet, header, checksumStart: 0, segmentSize: 0 };
  const ipv4 = packet.destination.family === 4;
  const addresses = ipv4 ? sum(header, 12, 20) : sum(header, 8, 40);
  const seq = header.readUInt32BE(tcp + 4);
  const flags = header.readUInt8(tcp + 13);
  const size = packet.segmentSize || packet.payloadLength;

  let offset = 0;
  do {
    const length = Math.min(size, packet.payloadLength - offset);
    const last = offset + length === packet.payloadLength;
    if (ipv4) {
      header.writeUInt16BE(headerLength + length, 2);
      if (offset > 0) header.writeUInt16BE((header.readUInt16BE(4) + 1) & 0xffff, 4);
      header.writeUInt16BE(0, 10);
      header.writeUInt16BE(complement(sum(header, 0, tcp)), 10);
    } else {
      header.writeUInt16BE(headerLength + length - IPV6_HEADER_LENGTH, 4);
    }
    header.writeUInt32BE((seq + offset) >>> 0, tcp + 4);
    header[tcp + 13] = flags & ~(last ? 0 : FIN | PSH) & ~(offset === 0 ? 0 : CWR);
    header.writeUInt16BE(0, tcp + 16);

    segment.payloadStart = packet.payloadStart + offset;
    segment.payloadLength = length;
    const headers = sum(header, tcp, headerLength, addresses + PROTOCOL_TCP + headerLength - tcp + length);
    header.writeUInt16BE(
      complement(sum(payload, segment.payloadStart, segment.payloadStart + length, headers)),
      tcp + 16,
    );
    emit(segment);
    offset += length;
  } while (offset < packet.payloadLength);
}
