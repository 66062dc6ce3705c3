import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { joinPacket } from '../../../src/link/linux/packet-io.ts';
import { forEachSegment } from '../../../src/link/linux/segmentation.ts';
import { ipHeaderLength } from '../../../src/wire/ip.ts';
import { ACK, CWR, FIN, PSH } from '../../../src/wire/segment.ts';
import { address, tcpPacket } from '../../support/packets.ts';
import { outbound } from '../support.ts';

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
