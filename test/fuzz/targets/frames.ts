// What a link parses below IP: ARP and Neighbor Discovery, feeding a small neighbour cache.
import assert from 'node:assert/strict';
import { AddressResolution } from '../../../src/link/ethernet/address-resolution.ts';
import { Neighbours } from '../../../src/link/ethernet/neighbours.ts';
import { encodeArp, parseArp } from '../../../src/wire/arp.ts';
import { BROADCAST_MAC, ETHER_TYPE, ETHERNET_HEADER_LENGTH, MAC_LENGTH } from '../../../src/wire/ethernet.ts';
import { encodeNeighborMessage, isNeighborDiscovery, parseNeighborMessage } from '../../../src/wire/ndp.ts';
import { INBOUND } from '../../support/bare-host.ts';
import { Input, joinPackets } from '../input.ts';
import { mendChecksums } from './packets.ts';

const OUR_MAC = Buffer.from('020000000002', 'hex');
const PEER_MAC = Buffer.from('020000000001', 'hex');
const CACHE_SIZE = 2;

export function fuzz(data: Buffer): void {
  const neighbours = new Neighbours(CACHE_SIZE, [], { solicit() {}, transmit() {}, discard() {} });
  const resolution = new AddressResolution({
    mac: OUR_MAC,
    prefixes: [
      { address: INBOUND[4].destination, prefixLength: 24 },
      { address: INBOUND[6].destination, prefixLength: 64 },
    ],
    sendFrame(destination, etherType, payload) {
      assert.equal(destination.length, MAC_LENGTH);
      const parse = etherType === ETHER_TYPE.arp ? parseArp : parseNeighborMessage;
      assert.equal(typeof parse(payload, 0, payload.length), 'object', 'sent a message that it would refuse');
    },
    learn: (address, mac, evidence) => neighbours.learn(address, mac, evidence, 0),
    conflict() {},
  });
  resolution.claim();
  for (const input = new Input(data); !input.exhausted; ) {
    const length = input.uint16();
    const payload = input.bytes(length & 0xff);
    if (!(length & 0x100)) mendChecksums(payload);
    const frame = Buffer.concat([length & 0x200 ? BROADCAST_MAC : OUR_MAC, PEER_MAC, Buffer.alloc(2), payload]);
    const bounds = [ETHERNET_HEADER_LENGTH, frame.length] as const;
    if (isNeighborDiscovery(frame, ...bounds)) resolution.receiveNeighborDiscovery(frame, 0, ...bounds);
    else resolution.receiveArp(frame, 0, ...bounds);
    assert(neighbours.size <= CACHE_SIZE);
  }
}

export function seeds(): Buffer[] {
  return [false, true].map((isReply) => {
    const { source, destination } = INBOUND[6];
    const arp = encodeArp({ isReply, senderMac: PEER_MAC, sender: INBOUND[4].source, target: INBOUND[4].destination });
    const message = { isAdvertisement: isReply, source, destination, target: isReply ? source : destination };
    return joinPackets(arp, encodeNeighborMessage({ ...message, mac: PEER_MAC }));
  });
}
