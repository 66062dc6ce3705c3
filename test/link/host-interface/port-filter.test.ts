import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { coveringRanges, portFilter } from '../../../src/link/host-interface/port-filter.ts';
import * as bpf from '../../../src/link/linux/bpf.ts';
import { ARPHRD } from '../../../src/link/linux/rtnetlink.ts';
import { ETHER_TYPE, writeEthernet } from '../../../src/wire/ethernet.ts';
import { address, tcpPacket } from '../../support/packets.ts';

/** Runs a filter as older kernels do on a frame that a driver left in fragments: a load from `NETWORK` drops it. */
function passes(program: Buffer, frame: Buffer, deviceType: number): boolean {
  const known = new Map([
    [bpf.PACKET_TYPE, 0],
    [bpf.DEVICE_INDEX, 2],
    [bpf.DEVICE_TYPE, deviceType],
  ]);
  let [a, x] = [0, 0];
  for (let at = 0; ; at += 8) {
    const [code, k] = [program.readUInt16LE(at), program.readInt32LE(at + 4)];
    const holds = {
      [bpf.IF_EQUAL]: a === k,
      [bpf.IF_ABOVE]: a > k,
      [bpf.IF_AT_LEAST]: a >= k,
      [bpf.IF_ANY_BIT]: (a & k) !== 0,
    }[code];
    const value = { [bpf.SET]: k, [bpf.AND]: a & k, [bpf.SHIFT_LEFT]: a << k, [bpf.ADD_X[0]]: a + x }[code];
    if (code === bpf.DROP[0]) return k !== 0;
    if (holds !== undefined) at += 8 * program.readUInt8(at + (holds ? 2 : 3));
    else if (value !== undefined) a = value;
    else if (code === bpf.SET_X) x = k;
    else if (code === bpf.COPY_TO_X[0]) x = a;
    else {
      const offset = code >= bpf.LOAD_WORD_INDEXED ? x + k : k;
      if (offset < 0 && !known.has(offset)) return false;
      a = known.get(offset) ?? frame.readUIntBE(offset, 4 >> ((code >> 3) & 3));
    }
  }
}

describe.each([
  [4, '10.0.0.1', '10.0.0.2'],
  [6, 'fd00::1', 'fd00::2'],
] as const)('the filter of ports for IPv%i, where headers lie in fragments', (family, from, to) => {
  const ethernet = Buffer.alloc(14);
  writeEthernet(ethernet, Buffer.alloc(6, 2), Buffer.alloc(6, 4), ETHER_TYPE[family]);

  it.each([
    ['Ethernet', ARPHRD.ETHER, ethernet],
    ['a device with no link header', ARPHRD.NONE, Buffer.alloc(0)],
  ])('finds the port on %s', (_, deviceType, linkHeader) => {
    const verdicts = [79, 80, 81].map((destinationPort) => {
      const packet = tcpPacket({ source: address(from), destination: address(to) }, { destinationPort });
      return passes(portFilter(family, [[80, 80]]), Buffer.concat([linkHeader, packet]), deviceType);
    });
    expect(verdicts).toEqual([false, true, false]);
  });
});

describe('the ranges of the filter', () => {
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
