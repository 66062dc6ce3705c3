import { put16, put32, uint8, uint16 } from './bytes.ts';
import { complement, sum } from './checksum.ts';
import { type IpFault, type IpHeader, MAX_IP_LENGTH } from './ip-header.ts';

export const IPV4_HEADER_LENGTH = 20;

const DONT_FRAGMENT = 0x4000;
const MORE_FRAGMENTS = 0x2000;
const OFFSET_MASK = 0x1fff;

const OPTION_END = 0;
const OPTION_NOP = 1;
const OPTION_LOOSE_ROUTE = 131;
const OPTION_STRICT_ROUTE = 137;

/** RFC 791 §3.1. `quoted` is for the start of a packet inside an ICMP error: cut short, and perhaps rewritten by a NAT. */
export function parseIpv4(
  buffer: Buffer,
  start: number,
  end: number,
  header: IpHeader,
  quoted: boolean,
): IpFault | undefined {
  if (end - start < IPV4_HEADER_LENGTH) return 'ipMalformed';
  const payloadStart = start + (uint8(buffer, start) & 0x0f) * 4;
  // A packet that Linux merged past 64 KiB (BIG TCP) gives its length as 0.
  const payloadEnd = start + (uint16(buffer, start + 2) || (end - start > MAX_IP_LENGTH ? end - start : 0));
  if (payloadStart < start + IPV4_HEADER_LENGTH || payloadStart > end || payloadStart > payloadEnd) {
    return 'ipMalformed';
  }
  if (!quoted && payloadEnd > end) return 'ipMalformed';
  if (!quoted && complement(sum(buffer, start, payloadStart)) !== 0) return 'ipChecksum';

  const fragment = uint16(buffer, start + 6);
  header.ecn = uint8(buffer, start + 1) & 3;
  header.identification = uint16(buffer, start + 4);
  header.mayFragment = (fragment & DONT_FRAGMENT) === 0;
  header.moreFragments = (fragment & MORE_FRAGMENTS) !== 0;
  header.fragmentOffset = (fragment & OFFSET_MASK) * 8;
  header.hopLimit = uint8(buffer, start + 8);
  header.protocolAt = start + 9;
  header.protocol = uint8(buffer, start + 9);
  header.source.read(4, buffer, start + 12);
  header.destination.read(4, buffer, start + 16);
  header.payloadStart = payloadStart;
  header.payloadEnd = payloadEnd;
  return checkOptions(buffer, start + IPV4_HEADER_LENGTH, payloadStart);
}

/** Options are skipped, but source routes are refused (RFC 7126 §4.3, §4.4). */
function checkOptions(buffer: Buffer, start: number, end: number): IpFault | undefined {
  for (let at = start; at < end; ) {
    const type = uint8(buffer, at);
    if (type === OPTION_END) break;
    if (type === OPTION_LOOSE_ROUTE || type === OPTION_STRICT_ROUTE) return 'ipOption';
    if (type === OPTION_NOP) {
      at++;
      continue;
    }
    const length = at + 1 < end ? uint8(buffer, at + 1) : 0;
    if (length < 2 || at + length > end) return 'ipMalformed';
    at += length;
  }
  return undefined;
}

export function writeIpv4(buffer: Buffer, at: number, header: IpHeader, payloadLength: number): void {
  const flags = (header.mayFragment ? 0 : DONT_FRAGMENT) | (header.moreFragments ? MORE_FRAGMENTS : 0);
  put16(buffer, at, 0x4500 | (header.dscp << 2) | header.ecn);
  const length = IPV4_HEADER_LENGTH + payloadLength;
  // Linux's BIG TCP gives a larger offloaded packet the length 0.
  put16(buffer, at + 2, length > MAX_IP_LENGTH ? 0 : length);
  put16(buffer, at + 4, header.identification & 0xffff);
  put16(buffer, at + 6, flags | (header.fragmentOffset >> 3));
  put32(buffer, at + 8, (header.hopLimit << 24) | (header.protocol << 16));
  header.source.write(buffer, at + 12);
  header.destination.write(buffer, at + 16);
  put16(buffer, at + 10, complement(sum(buffer, at, at + IPV4_HEADER_LENGTH)));
}
