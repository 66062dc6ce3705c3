import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { InboundPacket } from '../../src/stack/inbound-packet.ts';
import { ICMP, PORT_UNREACHABLE } from '../../src/wire/icmp.ts';
import { ACK, CE, CWR, ECE, ECT0, RST, SYN } from '../../src/wire/segment.ts';
import { BareHost, type BareHostOptions, only, PEER_PORT, PORT } from '../support/bare-host.ts';
import {
  address,
  decodeIp,
  decodeTcp,
  fragmentsOf,
  icmpPacket,
  ipPacket,
  tcpPacket,
  udpPacket,
} from '../support/packets.ts';

const payloadOf = (packet: Buffer) => packet.subarray(decodeIp(packet).payloadStart);

describe.each([4, 6] as const)('IPv%i', (family) => {
  const make = (options: BareHostOptions = {}) => new BareHost({ family, ...options });
  const types = ICMP[family];
  const ping = (bare: BareHost, body = Buffer.from('ping')) =>
    icmpPacket(bare.route, { type: types.echoRequest, code: 0, rest: 0x1234_0001 }, body);
  const tooBig = (mtu: number) => (family === 4 ? { type: 3, code: 4, rest: mtu } : { type: 2, code: 0, rest: mtu });
  const refused = { type: types.unreachable, code: PORT_UNREACHABLE[family], rest: 0 };
  const headers = family === 4 ? 40 : 60;
  /** As little as a router may quote. */
  const quote = (packet: Buffer) => Buffer.from(packet.subarray(0, headers - 12));

  function sending(bare: BareHost, sourcePort = PEER_PORT) {
    const accepted = bare.handshake({ sourcePort });
    accepted.connection.write(Buffer.alloc(2500));
    accepted.connection.push();
    return { ...accepted, first: bare.packets()[0] as Buffer };
  }

  describe('input', () => {
    test('counts and ignores what is not for it, or from nobody', () => {
      const bare = make();
      const [other, ...impossible] =
        family === 4
          ? ['192.0.2.9', '0.0.0.0', '224.0.0.1', '127.0.0.1', '255.255.255.255']
          : ['2001:db8::9', '::', 'ff02::1', '::1', '::ffff:192.0.2.1'];
      const syn = { sourcePort: 1, destinationPort: 2, flags: SYN };
      bare.deliver(tcpPacket({ ...bare.route, destination: address(other as string) }, syn), Buffer.alloc(0));
      for (const source of [...impossible.map(address), bare.route.destination]) {
        bare.deliver(tcpPacket({ ...bare.route, source }, syn));
      }
      expect(bare.packets()).toEqual([]);
      expect(bare.drops).toEqual({ notForUs: 1, ipMalformed: 1, badSource: 5 });
    });

    test('verifies the checksum unless the link vouches for it', () => {
      const bare = make();
      const packet = bare.packet({ flags: SYN }).fill(0, headers - 4, headers - 2);
      bare.deliver(packet);
      expect(bare.drops).toEqual({ tcpChecksum: 1 });
      bare.host.receive(Object.assign(new InboundPacket().reset(packet), { checksumTrusted: true }));
      expect(only(bare.segments()).flags).toBe(RST | ACK);
    });

    test('answers intact UDP with port unreachable, quoting no more than fits', () => {
      const bare = make();
      const packet = udpPacket(bare.route, 1400);
      const damaged = Buffer.from(packet).fill(0, 1000);
      bare.deliver(damaged, packet);
      const reply = only(bare.packets());
      expect(reply.length).toBe(family === 4 ? 576 : 1280);
      expect([...payloadOf(reply).subarray(0, 2)]).toEqual([refused.type, refused.code]);
      expect(payloadOf(reply).subarray(8, 108)).toEqual(packet.subarray(0, 100));
    });

    test('leaves pings, other protocols and unknown ports to a kernel that shares the address', () => {
      const bare = make({ link: { sharesAddress: true } });
      const udp = udpPacket(bare.route, 8);
      bare.deliver(ping(bare), udp, bare.packet({ flags: SYN }));
      expect(bare.packets()).toEqual([]);
    });
  });

  describe('echo', () => {
    test('returns the identifier and the data', () => {
      const bare = make();
      bare.deliver(ping(bare));
      const back = { source: bare.route.destination, destination: bare.route.source };
      const expected = icmpPacket(back, { type: types.echoReply, code: 0, rest: 0x1234_0001 }, Buffer.from('ping'));
      expect(payloadOf(only(bare.packets()))).toEqual(payloadOf(expected));
    });

    test('is limited in rate, and recovers', () => {
      const bare = make({ limits: { icmpPerSecond: 100 } });
      for (let count = 0; count < 1000; count++) bare.deliver(ping(bare));
      const replies = bare.packets().length;
      expect(Math.abs(replies - 100)).toBeLessThan(20);
      expect(bare.drops.icmpLimit).toBe(1000 - replies);
      bare.advance(100);
      bare.deliver(ping(bare));
      expect(bare.packets()).toHaveLength(1);
    });
  });

  describe('errors', () => {
    test('one that quotes our SYN ends the attempt', () => {
      const bare = make();
      const { user } = bare.connect();
      bare.deliver(icmpPacket(bare.route, refused, quote(only(bare.packets()))));
      expect(user.closed).toBe('ECONNREFUSED');
    });

    test('one that quotes a wrong port or sequence number, or too little, does nothing', () => {
      const bare = make();
      const { connection } = bare.connect();
      const syn = only(bare.packets());
      for (const at of [headers - 20, headers - 16]) {
        const forged = quote(syn);
        forged.writeUInt8(forged.readUInt8(at) ^ 0x40, at);
        bare.deliver(icmpPacket(bare.route, refused, forged));
      }
      bare.deliver(icmpPacket(bare.route, refused, quote(syn).subarray(0, -1)));
      expect(connection.state).toBe('SYN-SENT');
      expect(bare.drops).toEqual({ icmpUnmatched: 2, icmpMalformed: 1 });
    });

    test('none ends an established connection (RFC 5927 §5.2)', () => {
      const bare = make();
      bare.listen();
      const { connection, first } = sending(bare);
      bare.deliver(icmpPacket(bare.route, refused, quote(first)));
      expect(bare.drops).toEqual({});
      expect(connection.state).toBe('ESTABLISHED');
    });
  });

  describe('path MTU', () => {
    const largest = (packets: Buffer[]) => Math.max(...packets.map((packet) => packet.length));

    test('too big makes the data go again in smaller packets, and is remembered for ten minutes', () => {
      const bare = make();
      bare.listen();
      const { connection, first } = sending(bare);
      expect(first.length).toBe(1500);
      bare.deliver(icmpPacket(bare.route, tooBig(1300), quote(first)));
      bare.advance(5);
      expect(largest(bare.packets())).toBe(1300);
      bare.deliver(icmpPacket(bare.route, tooBig(1400), quote(first)));
      expect(connection.info().mss).toBe(1300 - headers);
      expect(sending(bare, 2).first.length).toBe(1300);
      bare.host.abortAll('ECONNABORTED');
      bare.advance(600_001);
      bare.packets();
      expect(sending(bare, 3).first.length).toBe(1500);
    });

    test('a tiny MTU is not believed', () => {
      const bare = make();
      bare.listen();
      const { connection, first } = sending(bare);
      bare.deliver(icmpPacket(bare.route, tooBig(68), quote(first)));
      expect(connection.info().mss).toBe(family === 4 ? 512 : 1440);
    });

    test('an MTU of 0 means the next plateau in IPv4 (RFC 1191 §5), and nothing in IPv6', () => {
      const bare = make();
      bare.listen();
      const { connection, first } = sending(bare);
      bare.deliver(icmpPacket(bare.route, tooBig(0), quote(first)));
      expect(connection.info().mss).toBe((family === 4 ? 1492 : 1500) - headers);
    });

    test('an MTU that the quoted packet would have fitted is not believed', () => {
      const bare = make();
      bare.listen();
      const { connection } = bare.handshake();
      connection.write(Buffer.alloc(100));
      connection.push();
      bare.deliver(icmpPacket(bare.route, tooBig(1300), quote(only(bare.packets()))));
      expect(connection.info().mss).toBe(1460 - (headers - 40));
      expect(bare.drops).toEqual({ icmpIgnored: 1 });
    });

    test('the cache keeps to its limit', () => {
      const bare = make({ limits: { pathMtuEntries: 0 } });
      bare.listen();
      bare.deliver(icmpPacket(bare.route, tooBig(1300), quote(sending(bare).first)));
      bare.packets();
      expect(sending(bare, 2).first.length).toBe(1500);
    });
  });

  describe('fragments', () => {
    const body = Buffer.from(Array.from({ length: 4001 }, (_, at) => at % 251));

    test('are reassembled in any order and with duplicates, and the reply is fragmented too', () => {
      const order = fc.shuffledSubarray([0, 1, 2, 3, 4, 5, 6, 7], { minLength: 8 });
      const property = fc.property(order, (indexes) => {
        const bare = make();
        const pieces = fragmentsOf(ping(bare, body), 504);
        for (const index of [indexes[0] as number, ...indexes]) bare.deliver(pieces[index] as Buffer);
        const replies = bare.packets();
        expect(replies.map((reply) => reply.length <= 1500)).toEqual([true, true, true]);
        expect(Buffer.concat(replies.map(payloadOf)).subarray(8).equals(body)).toBe(true);
        expect(bare.host.stats()).toMatchObject({ fragmentBytes: 0, timers: 0, packetsReassembled: 1 });
      });
      fc.assert(property, { seed: 1, numRuns: 20 });
    });

    test('carry TCP, and a congestion mark on any of them', () => {
      const bare = make();
      bare.listen();
      const { user, next } = bare.handshake({ flags: SYN | ECE | CWR });
      const pieces = fragmentsOf(bare.packet({ ...next, payload: Buffer.from('in several pieces') }), 8);
      const marked = pieces.map((piece, at) =>
        ipPacket({ ...decodeIp(piece), ecn: at === 1 ? CE : ECT0 }, payloadOf(piece)),
      );
      bare.deliver(...marked);
      bare.advance(500);
      expect(user.text).toBe('in several pieces');
      expect(decodeTcp(only(bare.packets()))).toMatchObject({ sourcePort: PORT, flags: ACK | ECE });
    });

    test('an overlap discards the packet (RFC 5722)', () => {
      const bare = make();
      const [first, ...rest] = fragmentsOf(ping(bare, body), 1000);
      bare.deliver(first as Buffer, fragmentsOf(ping(bare, body), 504)[1] as Buffer, ...rest);
      expect(bare.packets()).toEqual([]);
      expect(bare.drops).toEqual({ badFragment: 1 });
    });

    test('one that reaches past 65,535 bytes is refused', () => {
      const bare = make();
      bare.deliver(ipPacket({ ...bare.route, protocol: types.protocol, fragmentOffset: 65_528 }, Buffer.alloc(100)));
      expect(bare.host.stats()).toMatchObject({ fragmentBytes: 0, drops: { badFragment: 1 } });
    });

    test('too many pieces discard the packet', () => {
      const bare = make({ limits: { fragmentsPerPacket: 4 } });
      bare.deliver(...fragmentsOf(ping(bare, body), 1000));
      expect(bare.host.stats()).toMatchObject({ fragmentBytes: 0, packetsSent: 0, drops: { fragmentLimit: 1 } });
    });

    test('stay within their memory, let a new packet through, and expire', () => {
      const bare = make({ limits: { fragmentBytes: 20_000 } });
      for (let id = 100; id < 300; id++) {
        bare.deliver(fragmentsOf(ping(bare, body), 1000, id)[1] as Buffer);
        expect(bare.host.stats().fragmentBytes).toBeLessThanOrEqual(20_000);
      }
      bare.deliver(...fragmentsOf(ping(bare, body), 1000));
      expect(bare.packets()).toHaveLength(3);
      bare.advance(60_000);
      expect(bare.host.stats()).toMatchObject({ fragmentBytes: 0, timers: 0 });
      expect((bare.drops.fragmentLimit ?? 0) + (bare.drops.fragmentTimeout ?? 0)).toBe(200);
    });
  });
});
