import { int32, put16, put32, uint8, uint16 } from './bytes.ts';
import { type IpFault, type IpHeader, MAX_IP_LENGTH } from './ip-header.ts';

export const IPV6_HEADER_LENGTH = 40;
export const FRAGMENT_HEADER_LENGTH = 8;
/** Every IPv6 link carries this much (RFC 8200 §5). */
export const IPV6_MINIMUM_MTU = 1280;

const HOP_BY_HOP = 0;
const ROUTING = 43;
const FRAGMENT = 44;
const DESTINATION_OPTIONS = 60;
const OPTION_PAD1 = 0;
const OPTION_JUMBO = 0xc2;

/** Bounds on the work that one packet can ask for (RFC 8504 §5.3). */
const MAX_EXTENSION_HEADERS = 8;
const MAX_OPTIONS = 16;

/** RFC 8200 §3. `quoted` is for the start of a packet inside an ICMPv6 error, which may be cut short. */
export function parseIpv6(
  buffer: Buffer,
  start: number,
  end: number,
  header: IpHeader,
  quoted: boolean,
): IpFault | undefined {
  if (end - start < IPV6_HEADER_LENGTH) return 'ipMalformed';
  header.payloadStart = start + IPV6_HEADER_LENGTH;
  // A packet that Linux merged past 64 KiB (BIG TCP) gives its length as 0, as a jumbogram does (RFC 2675 §3).
  const jumbo = end - header.payloadStart > MAX_IP_LENGTH && uint16(buffer, start + 4) === 0;
  header.payloadEnd = jumbo ? end : header.payloadStart + uint16(buffer, start + 4);
  if (!quoted && header.payloadEnd > end) return 'ipMalformed';

  header.ecn = (uint8(buffer, start + 1) >> 4) & 3;
  header.protocolAt = start + 6;
  header.protocol = uint8(buffer, start + 6);
  header.hopLimit = uint8(buffer, start + 7);
  header.source.read(6, buffer, start + 8);
  header.destination.read(6, buffer, start + 24);
  header.mayFragment = false;
  header.identification = 0;
  header.fragmentOffset = 0;
  header.moreFragments = false;
  return skipExtensionHeaders(buffer, Math.min(end, header.payloadEnd), header, true);
}

/**
 * Moves `header.payloadStart` past extension headers (RFC 8200 §4), up to the upper layer or a fragment's data.
 * @param first Whether the payload directly follows the IPv6 header, the only place for Hop-by-Hop Options.
 */
export function skipExtensionHeaders(
  buffer: Buffer,
  end: number,
  header: IpHeader,
  first: boolean,
): IpFault | undefined {
  for (let count = 0; isExtension(header.protocol) && !header.isFragment; count++) {
    const { protocol: type, payloadStart: at } = header;
    if (count === MAX_EXTENSION_HEADERS) return 'ipOption';
    if (at + 8 > end || (type === HOP_BY_HOP && (count > 0 || !first))) return 'ipMalformed';
    const next = at + (type === FRAGMENT ? FRAGMENT_HEADER_LENGTH : (uint8(buffer, at + 1) + 1) * 8);
    if (next > end) return 'ipMalformed';

    if (type === FRAGMENT) {
      const field = uint16(buffer, at + 2);
      header.fragmentOffset = field & 0xfff8;
      header.moreFragments = (field & 1) !== 0;
      header.identification = int32(buffer, at + 4);
    } else if (type === ROUTING) {
      // §4.4: a host that knows no routing type can only ignore a header with no segments left.
      if (uint8(buffer, at + 3) !== 0) return 'ipOption';
    } else {
      const fault = checkOptions(buffer, at + 2, next, type === HOP_BY_HOP && end - at > MAX_IP_LENGTH);
      if (fault !== undefined) return fault;
    }
    header.protocolAt = at;
    header.protocol = uint8(buffer, at);
    header.payloadStart = next;
  }
  return undefined;
}

function isExtension(type: number): boolean {
  return type === HOP_BY_HOP || type === ROUTING || type === FRAGMENT || type === DESTINATION_OPTIONS;
}

/** §4.2: an unknown option may be skipped only if the top two bits of its type are 0. */
function checkOptions(buffer: Buffer, start: number, end: number, jumbo: boolean): IpFault | undefined {
  let at = start;
  for (let count = 0; at < end; count++) {
    const type = uint8(buffer, at);
    if ((type >> 6 !== 0 && !(jumbo && type === OPTION_JUMBO)) || count === MAX_OPTIONS) return 'ipOption';
    if (type === OPTION_PAD1) at++;
    else at += 2 + (at + 1 < end ? uint8(buffer, at + 1) : 0);
  }
  return at === end ? undefined : 'ipMalformed';
}

/** Writes a Fragment header too, if `header` describes a fragment. */
export function writeIpv6(buffer: Buffer, at: number, header: IpHeader, payloadLength: number): void {
  const { isFragment } = header;
  put32(buffer, at, (6 << 28) | (header.dscp << 22) | (header.ecn << 20));
  put16(buffer, at + 4, payloadLength + (isFragment ? FRAGMENT_HEADER_LENGTH : 0));
  put16(buffer, at + 6, ((isFragment ? FRAGMENT : header.protocol) << 8) | header.hopLimit);
  header.source.write(buffer, at + 8);
  header.destination.write(buffer, at + 24);
  if (!isFragment) return;
  put16(buffer, at + 40, header.protocol << 8);
  put16(buffer, at + 42, header.fragmentOffset | (header.moreFragments ? 1 : 0));
  put32(buffer, at + 44, header.identification);
}
