import type { IpFamily } from '../../wire/address.ts';
import { ETHER_TYPE, ETHERNET_HEADER_LENGTH } from '../../wire/ethernet.ts';
import { ICMP, PACKET_TOO_BIG } from '../../wire/icmp.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { IPV6_HEADER_LENGTH } from '../../wire/ipv6.ts';
import { ACK, RST, SYN } from '../../wire/segment.ts';
import { TCP_HEADER_LENGTH } from '../../wire/tcp.ts';
import * as bpf from '../linux/bpf.ts';
import { ARPHRD, LOOPBACK_INDEX } from '../linux/rtnetlink.ts';

const PACKET_HOST = 0;
const FRAGMENT_OFFSET_AND_MORE = 0x3fff;
const IPV6_EXTENSIONS = [0, 43, 44, 60];
/** A jump spans at most 255 instructions, and a range takes two. */
const MOST_RANGES = 100;

type Range = [first: number, last: number];

/** Covers the ports with a bounded number of ranges, leaving out the widest gaps. */
export function coveringRanges(ports: Iterable<number>, most = MOST_RANGES): Range[] {
  const sorted = Uint16Array.from(ports).sort();
  const gaps = sorted.map((port, index) => port - (sorted[index - 1] ?? port)).sort();
  const bridged = Math.max(1, gaps[gaps.length - most] ?? 0);
  const ranges: Range[] = [];
  for (const port of sorted) {
    const previous = ranges.at(-1);
    if (previous !== undefined && port - previous[1] <= bridged) previous[1] = port;
    else ranges.push([port, port]);
  }
  return ranges;
}

/**
 * A packet socket sees packets before the kernel has checked their addresses. Without this, a neighbour could reach a
 * server that listens on loopback, or pose as a local client (RFC 1122 §3.2.1.3, RFC 4291 §2.5.3).
 */
function dropForeignLoopback(family: IpFamily): bpf.Program {
  // No IPv6 address that starts with 32 zero bits belongs on a wire.
  const [load, loopback, offsets] =
    family === 4 ? [bpf.LOAD_BYTE_INDEXED, 127, [12, 16]] : [bpf.LOAD_WORD_INDEXED, 0, [8, 24]];
  return [
    [bpf.LOAD_WORD, bpf.DEVICE_INDEX],
    [bpf.IF_EQUAL, LOOPBACK_INDEX, 'addresses checked'],
    ...offsets.flatMap((offset): bpf.Instruction[] => [
      [load, offset],
      [bpf.IF_EQUAL, loopback, 'drop'],
    ]),
    'addresses checked',
  ];
}

/**
 * Sets X to the start of the IP header. `NETWORK` would do for any device, but before Linux 6.15 it reads nothing
 * that a driver left in fragments.
 */
function findIpHeader(family: IpFamily): bpf.Program {
  return [
    [bpf.SET_X, 0],
    [bpf.LOAD_WORD, bpf.DEVICE_TYPE],
    ...[ARPHRD.NONE, ARPHRD.RAWIP, ARPHRD.PPP].map((type): bpf.Instruction => [bpf.IF_EQUAL, type, 'found']),
    [bpf.IF_EQUAL, ARPHRD.ETHER, undefined, 'unknown'],
    [bpf.SET_X, ETHERNET_HEADER_LENGTH],
    [bpf.LOAD_HALF, 12],
    [bpf.IF_EQUAL, ETHER_TYPE[family], 'found'],
    'unknown',
    [bpf.SET_X, bpf.NETWORK],
    'found',
  ];
}

/** With X at the TCP header. */
function acceptPorts(ranges: readonly Range[]): bpf.Program {
  return [
    [bpf.LOAD_HALF_INDEXED, 2],
    ...ranges.flatMap(([first, last]): bpf.Instruction[] => [
      [bpf.IF_AT_LEAST, first, undefined, 'drop'],
      [bpf.IF_ABOVE, last, undefined, 'accept'],
    ]),
    'drop',
    bpf.DROP,
    'accept',
    bpf.ACCEPT,
  ];
}

/** For a packet socket. Passes what is for this host and may concern these ports: segments, fragments, ICMP errors. */
export function portFilter(family: IpFamily, ranges: readonly Range[]): Buffer {
  const { protocol, unreachable, timeExceeded, parameterProblem } = ICMP[family];
  const errors = [unreachable, timeExceeded, parameterProblem, ...(family === 6 ? [PACKET_TOO_BIG] : [])];
  const acceptIf = (value: number): bpf.Instruction => [bpf.IF_EQUAL, value, 'accept'];
  const skipIpHeader: bpf.Instruction[] =
    family === 4
      ? [[bpf.LOAD_BYTE_INDEXED, 0], [bpf.AND, 0xf], [bpf.SHIFT_LEFT, 2], bpf.ADD_X, bpf.COPY_TO_X]
      : [[bpf.SET, IPV6_HEADER_LENGTH], bpf.ADD_X, bpf.COPY_TO_X];
  const acceptFragments: bpf.Instruction[] = [
    [bpf.LOAD_HALF_INDEXED, 6],
    [bpf.IF_ANY_BIT, FRAGMENT_OFFSET_AND_MORE, 'accept'],
  ];
  return bpf.assemble([
    [bpf.LOAD_WORD, bpf.PACKET_TYPE],
    [bpf.IF_EQUAL, PACKET_HOST, undefined, 'drop'],
    ...findIpHeader(family),
    ...dropForeignLoopback(family),
    [bpf.LOAD_BYTE_INDEXED, family === 4 ? 9 : 6],
    [bpf.IF_EQUAL, PROTOCOL_TCP, 'tcp'],
    ...(family === 6 ? IPV6_EXTENSIONS.map(acceptIf) : []),
    [bpf.IF_EQUAL, protocol, undefined, 'drop'],
    ...skipIpHeader,
    [bpf.LOAD_BYTE_INDEXED, 0],
    ...errors.map(acceptIf),
    bpf.DROP,
    'tcp',
    ...(family === 4 ? acceptFragments : []),
    ...skipIpHeader,
    ...acceptPorts(ranges),
  ]);
}

/** For a raw TCP socket. Passes each answer to a SYN, and all segments for these ports. */
export function replyFilter(family: IpFamily, ranges: readonly Range[]): Buffer {
  return bpf.assemble([
    // What an IPv6 socket reads starts after the IP header.
    family === 4 ? [bpf.SET_X_TO_HEADER_LENGTH, 0] : [bpf.SET_X, 0],
    [bpf.LOAD_BYTE_INDEXED, 13],
    [bpf.IF_ANY_BIT, ACK, undefined, 'ports'],
    [bpf.IF_ANY_BIT, SYN | RST, 'accept'],
    'ports',
    ...acceptPorts(ranges),
  ]);
}

/** Where the TCP header starts, in a packet that has no IPv6 extension header. */
export function tcpOffset(buffer: Buffer, start: number): number {
  const first = buffer.readUInt8(start);
  return start + (first >> 4 === 4 ? (first & 0xf) * 4 : IPV6_HEADER_LENGTH);
}

/** The destination port of the TCP segment in an IP packet; undefined for anything else, and for a fragment. */
export function tcpDestinationPort(buffer: Buffer, start: number, end: number): number | undefined {
  if (end - start < 24) return undefined;
  const ipv4 = buffer.readUInt8(start) >> 4 === 4;
  const tcp = tcpOffset(buffer, start);
  if (buffer[start + (ipv4 ? 9 : 6)] !== PROTOCOL_TCP || tcp + TCP_HEADER_LENGTH > end) return undefined;
  if (ipv4 && (buffer.readUInt16BE(start + 6) & FRAGMENT_OFFSET_AND_MORE) !== 0) return undefined;
  return buffer.readUInt16BE(tcp + 2);
}
