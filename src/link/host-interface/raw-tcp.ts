import { constants } from 'node:os';
import type { LinkEvents, OutboundPacket } from '../../stack/link.ts';
import type { IpAddress, IpFamily } from '../../wire/address.ts';
import { ipHeaderLength, parseIp } from '../../wire/ip.ts';
import { IpHeader } from '../../wire/ip-header.ts';
import { NO_BYTES } from '../../wire/segment.ts';
import { MAX_TCP_HEADER_LENGTH } from '../../wire/tcp.ts';
import { addon } from '../linux/addon.ts';
import { PacketIo, type Reception } from '../linux/packet-io.ts';
import { RECEIVE_BUFFER, SEND_BUFFER } from '../linux/packet-socket.ts';
import type { Way } from '../linux/raw-ip.ts';
import { writeSegmentHeader } from '../linux/segmentation.ts';
import { IPPROTO_IPV6, setBufferSize, setIntegerOption } from '../linux/sockets.ts';
import { hasUnfinishedChecksum, presumedSegmentSize } from '../linux/unfinished.ts';
import { isOffloaded } from '../linux/virtio.ts';

const { EAGAIN } = constants.errno;
const IPV6_RECVPKTINFO = 49;
const IPV6_RECVTCLASS = 66;
/** As many as the addon sends in one call. */
const BURST_SEGMENTS = 64;

interface Owner extends Required<Pick<Reception, 'accept'>> {
  mtuFor(destination: IpAddress, source: IpAddress): number;
  /** The kernel refused a segment of the packet with this negative errno. */
  refused(status: number, packet: OutboundPacket): void;
}

/** TCP segments in and out through the host's own IP layer, in one family. */
export class RawTcp {
  readonly io: PacketIo;
  readonly #native = addon();
  readonly #owner: Owner;
  readonly #headers = Buffer.alloc(BURST_SEGMENTS * MAX_TCP_HEADER_LENGTH);

  /** Takes over a socket from `openRawIp`. */
  constructor(fd: number, family: IpFamily, owner: Owner, events: LinkEvents) {
    // A socket that leaves its IP header to the kernel may queue twice its limit.
    setBufferSize(fd, 'send', SEND_BUFFER / 2);
    setBufferSize(fd, 'receive', RECEIVE_BUFFER);
    setIntegerOption(fd, addon().SOL_SOCKET, addon().SO_TIMESTAMPNS, 1);
    if (family === 6)
      for (const name of [IPV6_RECVPKTINFO, IPV6_RECVTCLASS]) setIntegerOption(fd, IPPROTO_IPV6, name, 1);

    const ip = new IpHeader();
    const receive: LinkEvents['receive'] = (packet) => {
      const { buffer, start, end } = packet;
      const segment = parseIp(buffer, start, end, ip) ? undefined : buffer.subarray(ip.payloadStart, ip.payloadEnd);
      if (segment !== undefined && hasUnfinishedChecksum(segment, ip)) {
        const mtu = owner.mtuFor(ip.source, ip.destination);
        packet.checksumTrusted = true;
        packet.segmentSize = presumedSegmentSize(segment, ip.payloadStart - start, mtu);
      }
      events.receive(packet);
    };
    this.#owner = owner;
    this.io = new PacketIo(
      fd,
      {
        receive,
        endBatch: () => events.endBatch(),
        writable: () => events.writable(),
        drop: (why) => events.drop(why),
      },
      {
        source: family === 4 ? 'socket' : 'raw IPv6 socket',
        virtio: false,
        accept: owner.accept,
        // A read fails for each ICMP error about any TCP of this host. Ours come by the packet socket.
        failed: () => addon().clearErrors(fd),
      },
    );
  }

  /** Sends the packet's segments, many to a system call. */
  send(packet: OutboundPacket, way: Way): void {
    const { header, headerLength, payload, payloadStart, payloadLength, destination } = packet;
    const { io } = this;
    const tcp = ipHeaderLength(destination.family);
    const size = headerLength - tcp;
    const piece = packet.segmentSize || payloadLength || 1;
    const trafficClass = destination.family === 4 ? header.readUInt8(1) : (header.readUInt16BE(0) >> 4) & 0xff;
    const total = Math.ceil(payloadLength / piece) || 1;
    io.noteSent(payloadLength);

    for (let first = 0; first < total; first += BURST_SEGMENTS) {
      const count = Math.min(BURST_SEGMENTS, total - first);
      if (!isOffloaded(packet)) header.copy(this.#headers, 0, tcp, headerLength);
      else
        for (let at = 0; at < count; at++) writeSegmentHeader(packet, (first + at) * piece, this.#headers, at * size);

      for (let done = 0; done < count; ) {
        const headers = this.#headers.subarray(done * size, count * size);
        const data = payload.subarray(payloadStart + (first + done) * piece, payloadStart + payloadLength);
        const sent = io.isFull
          ? -EAGAIN
          : this.#native.sendBurst(io.fd, way.to, way.from, trafficClass, headers, size, data, piece);
        done += Math.max(sent, 1);
        let status = Math.min(sent, 0);
        if (sent === -EAGAIN)
          status = this.#hold(way, trafficClass, headers.subarray(0, size), data.subarray(0, piece));
        if (status < 0) this.#owner.refused(status, packet);
      }
    }
  }

  #hold(way: Way, trafficClass: number, header: Buffer, data: Buffer): number {
    const [to, from, segment] = [Buffer.from(way.to), Buffer.from(way.from), Buffer.concat([header, data])];
    const { fd } = this.io;
    return this.io.hold(segment.length, () =>
      Math.min(0, this.#native.sendBurst(fd, to, from, trafficClass, segment, segment.length, NO_BYTES, 1)),
    );
  }
}
