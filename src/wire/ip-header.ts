import { IpAddress } from './address.ts';
import { NOT_ECT } from './segment.ts';

export const PROTOCOL_ICMP = 1;
export const PROTOCOL_TCP = 6;
export const PROTOCOL_UDP = 17;
export const PROTOCOL_ICMPV6 = 58;

/** The most that the 16-bit length of an IP header can say. */
export const MAX_IP_LENGTH = 65535;
export const DEFAULT_HOP_LIMIT = 64;

/** Why bytes are not an IP packet that a host may take. */
export type IpFault = 'ipMalformed' | 'ipChecksum' | 'ipOption';

/** The fields of an IPv4 or IPv6 header that a host needs. One instance is refilled for every packet. */
export class IpHeader {
  source = new IpAddress();
  destination = new IpAddress();
  /** Of the payload: in IPv6, what follows the extension headers. */
  protocol = 0;
  ecn = NOT_ECT;
  /** Written, but not read. */
  dscp = 0;
  hopLimit = DEFAULT_HOP_LIMIT;

  /** Where a parsed packet's payload lies in its buffer. In a quotation, the end may lie beyond the bytes at hand. */
  payloadStart = 0;
  payloadEnd = 0;
  /** Where the byte that holds `protocol` lies in the buffer. */
  protocolAt = 0;

  /** Written IPv4 packets have Don't Fragment set unless this is. */
  mayFragment = false;
  identification = 0;
  /** In bytes. */
  fragmentOffset = 0;
  moreFragments = false;

  /** False for an atomic fragment too, which is a whole packet (RFC 6946 §4). */
  get isFragment(): boolean {
    return this.moreFragments || this.fragmentOffset !== 0;
  }
}
