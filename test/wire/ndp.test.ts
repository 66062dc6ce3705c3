import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { encodeIcmp } from '../../src/wire/icmp.ts';
import {
  ALL_NODES,
  encodeNeighborMessage,
  type NeighborMessage,
  parseNeighborMessage,
  solicitedNode,
} from '../../src/wire/ndp.ts';
import { address, ipPacket } from '../support/packets.ts';

const MAC = Buffer.from('020000000001', 'hex');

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
