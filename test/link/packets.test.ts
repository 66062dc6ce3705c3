import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { coveringRanges, portFilter } from '../../src/link/host-interface/port-filter.ts';
import { joinPacket } from '../../src/link/linux/packet-io.ts';
import { forEachSegment } from '../../src/link/linux/segmentation.ts';
import { encodeArp, parseArp } from '../../src/wire/arp.ts';
import { encodeIcmp } from '../../src/wire/icmp.ts';
import { ipHeaderLength } from '../../src/wire/ip.ts';
import {
  ALL_NODES,
  encodeNeighborMessage,
  type NeighborMessage,
  parseNeighborMessage,
  solicitedNode,
} from '../../src/wire/ndp.ts';
import { ACK, CWR, FIN, PSH } from '../../src/wire/segment.ts';
import { address, ipPacket, tcpPacket } from '../support/packets.ts';
import { outbound } from './support.ts';

const MAC = Buffer.from('020000000001', 'hex');

describe('segmentation in software', () => {
  it('gives the packets that the stack would have built one by one', () => {
    const route = { source: address('fd00::1'), destination: address('fd00::2') };
    const data = fc.uint8Array({ minLength: 1, maxLength: 3000, size: 'max' });
    const property = fc.property(data, fc.integer({ min: 100, max: 1500 }), (bytes, segmentSize) => {
      const payload = Buffer.from(bytes);
      const seq = 2 ** 32 - 500;
      const merged = tcpPacket(route, { seq, flags: ACK | CWR | PSH | FIN, payload });
      const checksumStart = ipHeaderLength(6);
      const segments: Buffer[] = [];
      const packet = { ...outbound(route.destination, merged, checksumStart + 20), checksumStart, segmentSize };
      forEachSegment(packet, (segment) => segments.push(joinPacket(segment)));

      const expected = Array.from({ length: Math.ceil(payload.length / segmentSize) }, (_, index) => {
        const [from, to] = [index * segmentSize, (index + 1) * segmentSize];
        const flags = ACK | (from === 0 ? CWR : 0) | (to >= payload.length ? PSH | FIN : 0);
        return tcpPacket(route, { seq: (seq + from) >>> 0, flags, payload: payload.subarray(from, to) });
      });
      expect(Buffer.concat(segments).equals(Buffer.concat(expected))).toBe(true);
    });
    fc.assert(property, { seed: 1 });
  });
});

describe('the filter of ports', () => {
  it('is exact for a few ports', () => {
    expect(coveringRanges([443, 80, 81]).join(' ')).toBe('80,81 443,443');
  });

  it('covers any set within the size of a program', () => {
    const ports = fc.uniqueArray(fc.integer({ min: 1, max: 65_535 }), { maxLength: 1000, size: 'max' });
    const property = fc.property(ports, (held) => {
      const ranges = coveringRanges(held);
      expect(held.filter((port) => !ranges.some(([first, last]) => first <= port && port <= last))).toEqual([]);
      for (const family of [4, 6] as const) expect(portFilter(family, ranges).length / 8).toBeLessThan(256);
    });
    fc.assert(property, { seed: 1, numRuns: 30 });
  });
});

describe('ARP', () => {
  const request = { isReply: false, senderMac: MAC, sender: address('10.0.0.1'), target: address('10.0.0.2') };

  it('has the layout of RFC 826', () => {
    const bytes = encodeArp(request);
    expect(bytes.toString('hex')).toBe('00010800060400010200000000010a0000010000000000000a000002');
    expect(parseArp(bytes, 0, 28)).toEqual(request);
  });

  it('refuses a short packet, another protocol or operation, and a group as sender', () => {
    expect(parseArp(encodeArp(request), 0, 27)).toBeUndefined();
    for (const at of [1, 2, 4, 5, 7, 8])
      expect(parseArp(encodeArp(request).fill(3, at, at + 1), 0, 28)).toBeUndefined();
  });
});

describe('Neighbor Discovery', () => {
  const [source, target] = [address('fd00::1'), address('fd00::12:3456')];
  const solicitation: NeighborMessage = {
    isAdvertisement: false,
    source,
    destination: solicitedNode(target),
    target,
    mac: MAC,
  };
  const parse = (bytes: Buffer) => parseNeighborMessage(bytes, 0, bytes.length);
  const withBody = (type: number, body: Uint8Array, hopLimit = 255) =>
    ipPacket(
      { source, destination: target, protocol: 58, hopLimit },
      encodeIcmp(source, target, { type, code: 0, rest: 0 }, body),
    );
  const body = encodeNeighborMessage(solicitation).subarray(48);

  it('reads what it writes', () => {
    expect(String(solicitation.destination)).toBe('ff02::1:ff12:3456');
    expect(parse(encodeNeighborMessage(solicitation))).toMatchObject(solicitation);
    expect(parse(withBody(135, body))).toMatchObject({ target, mac: MAC });
  });

  it.each([
    ['one that a router forwarded', withBody(135, body, 254)],
    ['an option of length 0', withBody(135, Buffer.from(body).fill(0, 17, 18))],
    ['a bad checksum', encodeNeighborMessage(solicitation).fill(9, 71)],
    ['a multicast target', encodeNeighborMessage({ ...solicitation, target: ALL_NODES })],
    ['a probe with a hardware address', encodeNeighborMessage({ ...solicitation, source: address('::') })],
    [
      'a solicited advertisement to a group',
      encodeNeighborMessage({ ...solicitation, isAdvertisement: true, solicited: true }),
    ],
  ])('refuses %s', (_, bytes) => expect(parse(bytes)).toBe('invalid'));

  it('never throws, whatever follows a good checksum', () => {
    const property = fc.property(
      fc.constantFrom(135, 136),
      fc.uint8Array({ maxLength: 64, size: 'max' }),
      (type, bytes) => {
        expect(() => parse(withBody(type, bytes))).not.toThrow();
      },
    );
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });
});
