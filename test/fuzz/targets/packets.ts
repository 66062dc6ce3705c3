// Any bytes, as a series of IP packets, to a host with a listener and a sending connection in each family.

import assert from 'node:assert/strict';
import { InboundPacket } from '../../../src/stack/inbound-packet.ts';
import { complement, pseudoHeaderSum, sum } from '../../../src/wire/checksum.ts';
import { ICMP, IcmpHeader, parseIcmp } from '../../../src/wire/icmp.ts';
import { parseIp } from '../../../src/wire/ip.ts';
import { IpHeader, PROTOCOL_ICMP, PROTOCOL_TCP, PROTOCOL_UDP } from '../../../src/wire/ip-header.ts';
import { ACK, FIN, Segment, SYN } from '../../../src/wire/segment.ts';
import { parseTcp } from '../../../src/wire/tcp.ts';
import { BareHost, PEER_ISS } from '../../support/bare-host.ts';
import { decodeIp, decodeTcp, fragmentsOf, icmpPacket, ipPacket, udpPacket } from '../../support/packets.ts';
import { checkNothingLeft } from '../checks.ts';
import { Input, joinPackets } from '../input.ts';

const ISS = 100;
const OPTIONS = { sackPermitted: true, hasTimestamps: true, windowScale: 7 };
const CHECKSUM_OFFSETS: Record<number, number> = { [PROTOCOL_TCP]: 16, [PROTOCOL_UDP]: 6 };

function prepare(family: 4 | 6): BareHost {
  const limits = { halfOpen: 2, fragmentBytes: 8000, fragmentsPerPacket: 8, icmpPerSecond: 8, resetsPerSecond: 8 };
  const bare = new BareHost({ family, limits, initialSequence: () => ISS, timestampOffset: () => 0 });
  bare.listen();
  const { connection } = bare.handshake(OPTIONS);
  connection.write(Buffer.alloc(3000));
  connection.shutdown();
  return bare;
}

export function fuzz(data: Buffer): void {
  const input = new Input(data);
  const bare = prepare(input.pick([4, 6]));
  while (!input.exhausted) {
    const length = input.uint16();
    const packet = input.bytes(length & 0xfff);
    // The spare bits of the length say what else happens.
    if (!(length & 0x1000)) mendChecksums(packet);
    if (length & 0x2000) bare.advance(length & 0x4000 ? 61_000 : 300);
    assert.equal(parseBefore(packet, 0xff), parseBefore(packet, 0), 'a parser read past the end');
    bare.host.receive(Object.assign(new InboundPacket().reset(packet), { segmentSize: length & 0x8000 ? 100 : 0 }));
    bare.host.endBatch();
    for (const reply of bare.packets()) {
      assert(reply.length <= bare.link.mtu, 'a packet exceeds the MTU');
      if (decodeIp(reply).protocol === PROTOCOL_TCP) decodeTcp(reply);
    }
  }
  bare.host.abortAll('ECONNABORTED');
  bare.settle();
  checkNothingLeft(bare);
}

/** All that the parsers make of a packet that has `filler` after it in its buffer. */
function parseBefore(packet: Buffer, filler: number): string {
  const buffer = Buffer.concat([packet, Buffer.alloc(64, filler)]);
  const [quoted, ip, segment, icmp] = [new IpHeader(), new IpHeader(), new Segment(), new IcmpHeader()];
  const faults = [
    parseIp(buffer, 0, packet.length, quoted, true),
    parseIp(buffer, 0, packet.length, ip) ?? [parseTcp(buffer, ip, segment, true), parseIcmp(buffer, ip, icmp)],
  ];
  return JSON.stringify([faults, quoted, ip, { ...segment, payload: undefined }, icmp]);
}

/** No mutation would get past a checksum. */
export function mendChecksums(packet: Buffer): void {
  const ip = new IpHeader();
  if (parseIp(packet, 0, packet.length, ip, true) !== undefined || ip.payloadEnd > packet.length) return;
  const mend = (at: number, start: number, end: number, initial: number) => {
    if (at + 2 > end) return;
    packet.writeUInt16BE(0, at);
    packet.writeUInt16BE(complement(sum(packet, start, end, initial)), at);
  };
  const { source, destination, protocol, payloadStart: start, payloadEnd: end } = ip;
  if (source.family === 4) mend(10, 0, start, 0);
  if (ip.isFragment) return;
  const initial = protocol === PROTOCOL_ICMP ? 0 : pseudoHeaderSum(source, destination, protocol, end - start);
  mend(start + (CHECKSUM_OFFSETS[protocol] ?? 2), start, end, initial);
}

export function seeds(): Buffer[] {
  return ([4, 6] as const).flatMap((family, choice) => {
    const bare = prepare(family);
    const { route } = bare;
    const quotation = (bare.packets()[0] as Buffer).subarray(0, 60);
    const next = { seq: PEER_ISS + 1, ack: ISS + 1, flags: ACK, hasTimestamps: true, tsecr: bare.time };
    const ping = icmpPacket(route, { type: ICMP[family].echoRequest, code: 0, rest: 1 }, Buffer.alloc(24));
    const error = (type: number, code: number) => icmpPacket(route, { type, code, rest: 1300 }, quotation);
    const series = [
      [
        bare.packet({ ...next, payload: Buffer.from('data') }),
        bare.packet({ ...next, ack: ISS + 3002, flags: ACK | FIN }),
      ],
      [bare.packet({ ...next, sackBlocks: 1, sackEdges: Uint32Array.of(ISS + 1449, ISS + 2897) })],
      [1, 2, 3].map((sourcePort) => bare.packet({ flags: SYN, sourcePort, mss: 1460, ...OPTIONS })),
      [ping, udpPacket(route, 12)],
      [family === 4 ? error(3, 4) : error(2, 0), error(ICMP[family].unreachable, 1)],
      fragmentsOf(ping, 16),
      fragmentsOf(bare.packet({ ...next, payload: Buffer.from('data') }), 24),
      [ipPacket({ ...route, protocol: 60 }, Buffer.from('2b000104000000003b00000000000000', 'hex'))],
    ];
    return series.map((packets) => Buffer.concat([Buffer.of(choice), joinPackets(...packets)]));
  });
}
