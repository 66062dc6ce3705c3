import type { Endpoints } from '../tcp/context.ts';
import type { IpAddress } from '../wire/address.ts';
import { put16 } from '../wire/bytes.ts';
import { pseudoHeaderSum } from '../wire/checksum.ts';
import { ipHeaderLength, writeIp } from '../wire/ip.ts';
import { IpHeader, MAX_IP_LENGTH, PROTOCOL_TCP } from '../wire/ip-header.ts';
import { IPV6_HEADER_LENGTH } from '../wire/ipv6.ts';
import { CWR, FIN, NO_BYTES, PSH, RST, type Segment } from '../wire/segment.ts';
import { MAX_TCP_HEADER_LENGTH, TCP_CHECKSUM_OFFSET, writeTcp, writeTcpChecksum } from '../wire/tcp.ts';
import { type HostLink, loopsBack } from './addresses.ts';
import type { OutboundPacket } from './link.ts';
import type { Monitor } from './monitor.ts';
import type { Scheduler } from './scheduler.ts';

const MAX_HEADERS = IPV6_HEADER_LENGTH + MAX_TCP_HEADER_LENGTH;

type Writable<T> = { -readonly [Key in keyof T]: T[Key] };

/** Turns segments and messages into IP packets, and does in software what the link cannot offload. */
export class Output {
  readonly #link: HostLink;
  readonly #scheduler: Scheduler;
  readonly #monitor: Monitor;
  readonly #loopBack: (packet: Buffer, segmentSize: number) => void;
  /** For TCP. Don't Fragment is always set, so the identification can stay 0 (RFC 6864 §4.1). */
  readonly #ip = new IpHeader();
  readonly #packet: Writable<OutboundPacket> = {
    destination: this.#ip.destination,
    header: Buffer.alloc(MAX_HEADERS),
    headerLength: 0,
    payload: NO_BYTES,
    payloadStart: 0,
    payloadLength: 0,
    checksumStart: 0,
    segmentSize: 0,
  };

  /** @param loopBack Takes a copy of each packet that the host sends to itself. */
  constructor(
    link: HostLink,
    scheduler: Scheduler,
    monitor: Monitor,
    loopBack: (packet: Buffer, segmentSize: number) => void,
  ) {
    this.#link = link;
    this.#scheduler = scheduler;
    this.#monitor = monitor;
    this.#loopBack = loopBack;
    this.#ip.protocol = PROTOCOL_TCP;
  }

  /** The most data for one packet that is yet to be cut into segments. A capture holds only true IP packets. */
  largestBurst(destination: IpAddress): number {
    const mayExceedIp = this.#link.offload && !this.#monitor.observer?.onPacketOut;
    return ((mayExceedIp && this.#link.largestPacketFor?.(destination)) || MAX_IP_LENGTH) - MAX_HEADERS;
  }

  /** Sends a segment or a burst, and leaves `segment` as it was. */
  sendSegment(endpoints: Endpoints, segment: Segment): void {
    this.#ip.source = endpoints.localAddress;
    this.#ip.destination = endpoints.remoteAddress;
    this.#ip.ecn = segment.ecn;
    this.#ip.dscp = endpoints.dscp ?? 0;
    if (segment.has(RST)) this.#monitor.counters.resetsSent++;

    const { seq, flags, payloadStart, payloadLength, segmentSize } = segment;
    if (segmentSize === 0 || payloadLength <= this.#largestPiece(segmentSize)) {
      this.#sendPiece(segment);
      return;
    }
    for (let done = 0; done < payloadLength; done += segment.payloadLength) {
      segment.seq = (seq + done) >>> 0;
      segment.payloadStart = payloadStart + done;
      segment.payloadLength = Math.min(this.#largestPiece(segmentSize), payloadLength - done);
      const isLast = done + segment.payloadLength === payloadLength;
      segment.flags = flags & ~(done === 0 ? 0 : CWR) & ~(isLast ? 0 : PSH | FIN);
      this.#sendPiece(segment);
    }
    segment.seq = seq;
    segment.flags = flags;
    segment.payloadStart = payloadStart;
    segment.payloadLength = payloadLength;
  }

  /** Sends the payload of another protocol, in fragments if it exceeds `mtu` (RFC 791 §3.2, RFC 8200 §4.5). */
  sendMessage(
    route: { source: IpAddress; destination: IpAddress; protocol: number; identification: number },
    message: Buffer,
    mtu: number,
  ): void {
    const ip = Object.assign(new IpHeader(), route);
    const { family } = ip.source;
    const fits = ipHeaderLength(family) + message.length <= mtu;
    const step = fits ? message.length : Math.max(8, (mtu - ipHeaderLength(family, true)) & ~7);
    const packet = this.#packet;
    ip.mayFragment = true;
    for (; ip.fragmentOffset < message.length; ip.fragmentOffset += step) {
      ip.moreFragments = ip.fragmentOffset + step < message.length;
      packet.headerLength = ipHeaderLength(family, ip.isFragment);
      packet.payload = message;
      packet.payloadStart = ip.fragmentOffset;
      packet.payloadLength = Math.min(step, message.length - ip.fragmentOffset);
      packet.checksumStart = 0;
      packet.segmentSize = 0;
      writeIp(packet.header, 0, ip, packet.payloadLength);
      this.#emit(ip.destination);
    }
  }

  #largestPiece(segmentSize: number): number {
    const room = this.largestBurst(this.#ip.destination);
    return this.#link.offload && segmentSize < room ? room - (room % segmentSize) : segmentSize;
  }

  #sendPiece(segment: Segment): void {
    const packet = this.#packet;
    const { header } = packet;
    const { source, destination } = this.#ip;
    const { payloadLength, segmentSize } = segment;
    const start = ipHeaderLength(source.family);
    const end = start + writeTcp(header, start, segment);
    const tcpLength = end - start + payloadLength;
    writeIp(header, 0, this.#ip, tcpLength);

    const { offload } = this.#link;
    if (offload) {
      put16(header, start + TCP_CHECKSUM_OFFSET, pseudoHeaderSum(source, destination, PROTOCOL_TCP, tcpLength));
    } else writeTcpChecksum(header, start, end, source, destination, segment);
    packet.headerLength = end;
    packet.payload = segment.payload;
    packet.payloadStart = segment.payloadStart;
    packet.payloadLength = payloadLength;
    packet.checksumStart = offload ? start : 0;
    packet.segmentSize = payloadLength > segmentSize ? segmentSize : 0;
    this.#emit(destination);
  }

  #emit(destination: IpAddress): void {
    const packet = this.#packet;
    packet.destination = destination;
    this.#monitor.sent(packet);
    if (loopsBack(this.#link, destination)) this.#loopBack(copyOf(packet), packet.segmentSize);
    else if (!this.#link.send(packet)) this.#scheduler.onLinkFull();
    packet.payload = NO_BYTES;
  }
}

function copyOf({ header, headerLength, payload, payloadStart, payloadLength }: OutboundPacket): Buffer {
  return Buffer.concat([
    header.subarray(0, headerLength),
    payload.subarray(payloadStart, payloadStart + payloadLength),
  ]);
}
