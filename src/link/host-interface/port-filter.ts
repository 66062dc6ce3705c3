import type { IpFamily } from '../../wire/address.ts';
import { ICMP, PACKET_TOO_BIG } from '../../wire/icmp.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { IPV6_HEADER_LENGTH } from '../../wire/ipv6.ts';
import * as bpf from '../linux/bpf.ts';
import { LOOPBACK_INDEX } from '../linux/rtnetlink.ts';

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
function dropForeignLoopback(family: IpFamily): (bpf.Instruction | bpf.Label)[] {
  // No IPv6 address that starts with 32 zero bits belongs on a wire.
  const [load, loopback, offsets] = family === 4 ? [bpf.LOAD_BYTE, 127, [12, 16]] : [bpf.LOAD_WORD, 0, [8, 24]];
  return [
    [bpf.LOAD_WORD, bpf.DEVICE_INDEX],
    [bpf.IF_EQUAL, LOOPBACK_INDEX, 'addresses checked'],
    ...offsets.flatMap((offset): bpf.Instruction[] => [
      [load, bpf.NETWORK + offset],
      [bpf.IF_EQUAL, loopback, 'drop'],
    ]),
    'addresses checked',
  ];
}

/** Passes what is addressed to this host and may concern these TCP ports: segments, fragments and ICMP errors. */
export function portFilter(family: IpFamily, ranges: readonly Range[]): Buffer {
  const { protocol, unreachable, timeExceeded, parameterProblem } = ICMP[family];
  const errors = [unreachable, timeExceeded, parameterProblem, ...(family === 6 ? [PACKET_TOO_BIG] : [])];
  const acceptIf = (value: number): bpf.Instruction => [bpf.IF_EQUAL, value, 'accept'];
  const findPayload: bpf.Instruction[] =
    family === 4
      ? [
          [bpf.SET_X_TO_HEADER_LENGTH, bpf.NETWORK],
          [bpf.LOAD_BYTE, bpf.NETWORK + 9],
          [bpf.IF_EQUAL, protocol, 'icmp'],
          [bpf.IF_EQUAL, PROTOCOL_TCP, undefined, 'drop'],
          [bpf.LOAD_HALF, bpf.NETWORK + 6],
          [bpf.IF_ANY_BIT, FRAGMENT_OFFSET_AND_MORE, 'accept', 'tcp'],
        ]
      : [
          [bpf.SET_X, IPV6_HEADER_LENGTH],
          [bpf.LOAD_BYTE, bpf.NETWORK + 6],
          ...IPV6_EXTENSIONS.map(acceptIf),
          [bpf.IF_EQUAL, protocol, 'icmp'],
          [bpf.IF_EQUAL, PROTOCOL_TCP, 'tcp', 'drop'],
        ];
  return bpf.assemble([
    [bpf.LOAD_WORD, bpf.PACKET_TYPE],
    [bpf.IF_EQUAL, PACKET_HOST, undefined, 'drop'],
    ...dropForeignLoopback(family),
    ...findPayload,
    'icmp',
    [bpf.LOAD_BYTE_INDEXED, bpf.NETWORK],
    ...errors.map(acceptIf),
    bpf.DROP,
    'tcp',
    [bpf.LOAD_HALF_INDEXED, bpf.NETWORK + 2],
    ...ranges.flatMap(([first, last]): bpf.Instruction[] => [
      [bpf.IF_AT_LEAST, first, undefined, 'drop'],
      [bpf.IF_ABOVE, last, undefined, 'accept'],
    ]),
    'drop',
    bpf.DROP,
    'accept',
    bpf.ACCEPT,
  ]);
}

/** The destination port of the TCP segment in an IP packet; undefined for anything else, and for a fragment. */
export function tcpDestinationPort(buffer: Buffer, start: number, end: number): number | undefined {
  if (end - start < 24) return undefined;
  const first = buffer.readUInt8(start);
  const ipv4 = first >> 4 === 4;
  const tcp = start + (ipv4 ? (first & 0xf) * 4 : IPV6_HEADER_LENGTH);
  if (buffer[start + (ipv4 ? 9 : 6)] !== PROTOCOL_TCP || tcp + 4 > end) return undefined;
  if (ipv4 && (buffer.readUInt16BE(start + 6) & FRAGMENT_OFFSET_AND_MORE) !== 0) return undefined;
  return buffer.readUInt16BE(tcp + 2);
}
