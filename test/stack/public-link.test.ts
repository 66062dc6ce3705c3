import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createStack, streamLink } from '../../src/index.ts';
import { InboundPacket } from '../../src/stack/inbound-packet.ts';
import { defineLink, openLink } from '../../src/stack/public-link.ts';
import { ACK, SYN } from '../../src/wire/segment.ts';
import { address, decodeTcp, tcpPacket } from '../support/packets.ts';

const ROUTE = { source: address('10.0.0.1'), destination: address('10.0.0.2') };
const SYN_PACKET = tcpPacket(ROUTE, { sourcePort: 5000, destinationPort: 80, flags: SYN, seq: 7 });

async function listeningOn(link) {
  const stack = await createStack({ link, address: '10.0.0.2' });
  onTestFinished(() => stack.close({ timeout: 0 }));
  await once(stack.createServer().listen(80), 'listening');
}

test("a program's own link passes a packet as arguments, and gets the answer", async () => {
  const sent = [];
  const link = {
    events: undefined,
    async open(addresses, events) {
      this.events = events;
      return {
        ...{ name: 'own', addresses: addresses.map((each) => each.address), mtu: 1500 },
        ...{ offload: false, sharesAddress: false, drain() {}, setRef() {}, async close() {} },
        send: ({ header, headerLength }) => sent.push(Buffer.from(header.subarray(0, headerLength))) > 0,
      };
    },
  };
  await listeningOn(link);
  const padded = Buffer.concat([Buffer.alloc(3), SYN_PACKET, Buffer.alloc(3)]);
  link.events.receive(padded, 3, 3 + SYN_PACKET.length, false, 0, 0);
  link.events.endBatch();
  expect(sent.map(decodeTcp)).toMatchObject([{ flags: SYN | ACK, ack: 8 }]);
});

test("a program's wrapper around one of our links sees its packets as arguments", async () => {
  const stream = new PassThrough();
  const receive = vi.fn();
  await listeningOn({ open: (addresses, events) => streamLink(stream).open(addresses, { ...events, receive }) });
  stream.write(SYN_PACKET);
  await nextTurn();
  expect(receive.mock.calls).toEqual([[SYN_PACKET, 0, SYN_PACKET.length, false, 0, 0, false]]);
});

test.each([
  ['as it is', (link) => link, true],
  ['whole through a wrapper', (link) => ({ open: (...args) => link.open(...args) }), false],
])('a packet of our link arrives %s', async (_, wrap, same) => {
  const known = { checksumTrusted: true, segmentSize: 3, age: 4.5, handedOver: true };
  const packet = Object.assign(new InboundPacket().reset(SYN_PACKET, 1, 2), known);
  const receive = vi.fn();
  await openLink(wrap(defineLink(async (_, events) => events.receive(packet))), [], { receive });
  expect(receive.mock.calls).toEqual([[packet]]);
  expect(receive.mock.calls[0][0] === packet).toBe(same);
});
