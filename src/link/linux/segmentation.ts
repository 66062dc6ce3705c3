import type { OutboundPacket } from '../../stack/link.ts';
import { put16, put32 } from '../../wire/bytes.ts';
import { complement, sum } from '../../wire/checksum.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { IPV6_HEADER_LENGTH } from '../../wire/ipv6.ts';
import { CWR, FIN, PSH } from '../../wire/segment.ts';

// Does in software what offload leaves to the kernel: cuts a TCP packet into segments, and finishes their checksums.

/** Writes the TCP header of the segment whose data starts at `offset` of the packet's, and returns that data's length. */
export function writeSegmentHeader(packet: OutboundPacket, offset: number, into: Buffer, at: number): number {
  const { header, headerLength, payload, payloadLength, checksumStart: tcp } = packet;
  const length = Math.min(packet.segmentSize || payloadLength, payloadLength - offset);
  const size = headerLength - tcp;
  for (let index = 0; index < size; index++) into[at + index] = header[tcp + index] as number;
  put32(into, at + 4, header.readUInt32BE(tcp + 4) + offset);
  const last = offset + length === payloadLength;
  into[at + 13] = header.readUInt8(tcp + 13) & ~(last ? 0 : FIN | PSH) & ~(offset === 0 ? 0 : CWR);
  put16(into, at + 16, 0);

  const addresses = packet.destination.family === 4 ? sum(header, 12, 20) : sum(header, 8, 40);
  const headers = sum(into, at, at + size, addresses + PROTOCOL_TCP + size + length);
  const start = packet.payloadStart + offset;
  put16(into, at + 16, complement(sum(payload, start, start + length, headers)));
  return length;
}

/** Each segment is a whole IP packet, and is valid during `emit` only. */
export function forEachSegment(packet: OutboundPacket, emit: (segment: OutboundPacket) => void): void {
  const { headerLength, checksumStart: tcp } = packet;
  const header = Buffer.from(packet.header.subarray(0, headerLength));
  const segment = { ...packet, header, checksumStart: 0, segmentSize: 0 };

  let offset = 0;
  do {
    const length = writeSegmentHeader(packet, offset, header, tcp);
    if (packet.destination.family === 4) {
      header.writeUInt16BE(headerLength + length, 2);
      if (offset > 0) header.writeUInt16BE((header.readUInt16BE(4) + 1) & 0xffff, 4);
      header.writeUInt16BE(0, 10);
      header.writeUInt16BE(complement(sum(header, 0, tcp)), 10);
    } else {
      header.writeUInt16BE(headerLength + length - IPV6_HEADER_LENGTH, 4);
    }
    segment.payloadStart = packet.payloadStart + offset;
    segment.payloadLength = length;
    emit(segment);
    offset += length;
  } while (offset < packet.payloadLength);
}
