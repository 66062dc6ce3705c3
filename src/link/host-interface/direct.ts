import { performance } from 'node:perf_hooks';
import type { LinkEvents, OutboundPacket } from '../../stack/link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { ETHER_TYPE, ETHERNET_HEADER_LENGTH, writeEthernet } from '../../wire/ethernet.ts';
import { addressKey } from '../../wire/ip.ts';
import { FrameWriter } from '../linux/frame-writer.ts';
import type { PacketIo } from '../linux/packet-io.ts';
import { linkAddress } from '../linux/packet-socket.ts';

/** Milliseconds after which the host is asked again for a next hop. */
const HOP_LIFETIME = 1000;

/** An Ethernet device, and the neighbour on it that leads to a peer. */
export interface Hop {
  readonly deviceIndex: number;
  readonly own: Buffer;
  readonly neighbour: Buffer;
  /** The kernel should carry a packet, so that it checks that the neighbour is still there. */
  readonly stale: boolean;
  readonly mtu: number;
}

interface KnownHop {
  readonly source: IpAddress;
  readonly mtu: number;
  readonly address: Buffer;
  readonly linkHeader: Buffer;
}

/** Hands offloaded packets straight to the device that the host's routes choose, past its firewall. */
export class DirectSender {
  readonly #writer: FrameWriter;
  readonly #findHop: (destination: IpAddress, source: IpAddress) => Hop | undefined;
  /** By peer. Null where there is none. */
  readonly #hops = new Map<number | string, KnownHop | null>();
  #expires = 0;

  constructor(
    io: PacketIo,
    events: LinkEvents,
    findHop: (destination: IpAddress, source: IpAddress) => Hop | undefined,
  ) {
    const framing = { virtio: true, offload: true, linkHeaderLength: ETHERNET_HEADER_LENGTH };
    this.#writer = new FrameWriter("the host's interface", io, events, framing);
    this.#findHop = findHop;
  }

  /** False leaves the packet to the caller. */
  send(packet: OutboundPacket, source: IpAddress): boolean {
    const hop = this.#hopTo(packet.destination, source);
    if (!hop?.source.equals(source)) return false;
    if (packet.headerLength + (packet.segmentSize || packet.payloadLength) > hop.mtu) return false;
    this.#writer.address = hop.address;
    this.#writer.linkHeader.set(hop.linkHeader);
    this.#writer.send(packet);
    return true;
  }

  #hopTo(destination: IpAddress, source: IpAddress): KnownHop | null {
    const now = performance.now();
    if (now >= this.#expires) {
      this.#hops.clear();
      this.#expires = now + HOP_LIFETIME;
    }
    const key = addressKey(destination);
    let known = this.#hops.get(key);
    if (known === undefined) {
      const hop = this.#findHop(destination, source);
      known = hop ? describe(hop, source) : null;
      this.#hops.set(key, known);
      if (hop?.stale) return null;
    }
    return known;
  }
}

function describe({ deviceIndex, own, neighbour, mtu }: Hop, source: IpAddress): KnownHop {
  const linkHeader = Buffer.alloc(ETHERNET_HEADER_LENGTH);
  writeEthernet(linkHeader, neighbour, own, ETHER_TYPE[source.family]);
  return { source: source.clone(), mtu, address: linkAddress(ETHER_TYPE[source.family], deviceIndex), linkHeader };
}
