import type { InterfaceAddress, LinkEvents, OpenLink, OutboundPacket } from '../../stack/link.ts';
import { defineLink, type Link } from '../../stack/public-link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { MAX_IP_LENGTH } from '../../wire/ip-header.ts';
import { addon } from '../linux/addon.ts';
import { deviceGone } from '../linux/devices.ts';
import { FrameWriter } from '../linux/frame-writer.ts';
import { PacketIo } from '../linux/packet-io.ts';
import {
  badOption,
  checkDeviceName,
  checkMtu,
  checkOptionNames,
  listOf,
  parseHostAddress,
  requireAddresses,
} from '../options.ts';
import { formatPrefix, inPrefix, type Prefix } from '../prefixes.ts';
import { BIG_PACKET, bigTcpPeers } from './big-tcp.ts';
import { openTunDevice, type TunDevice } from './device.ts';

export interface TunOptions {
  /** The device to create, or to attach to if it exists. Default: the first free one of ebb0, ebb1 and so on. */
  name?: string;
  /** The kernel's end of the device, such as `10.99.0.1/24`. A list gives it both families. */
  hostAddress?: string | readonly string[];
  /** Default: the device's, which is 1500 for a new one. */
  mtu?: number;
  /** Whether packets of up to 64 KiB pass both ways, with checksums left to the kernel. Default: true. */
  offload?: boolean;
}

/** A point-to-point link to this machine's kernel, through a TUN device. */
export function tun(options: TunOptions = {}): Link {
  return defineLink(async (addresses, events) => {
    checkOptionNames('tun', options, ['name', 'hostAddress', 'mtu', 'offload']);
    const { name, mtu, offload = true } = options;
    const hostAddresses = listOf(options.hostAddress).map(parseHostAddress);
    if (name !== undefined) checkDeviceName(name);
    checkMtu(mtu, [...addresses, ...hostAddresses]);
    requireAddresses('a TUN device', addresses, '10.99.0.2');
    for (const { address } of addresses) checkReachable(address, hostAddresses);
    const device = openTunDevice({ name, hostAddresses, mtu, offload });
    return new TunLink(device, addresses, offload, bigTcpPeers(hostAddresses), events);
  });
}

function checkReachable(address: IpAddress, hostAddresses: readonly Prefix[]): void {
  if (hostAddresses.some((host) => host.address.equals(address))) {
    throw badOption(`The stack and the kernel cannot both have ${address}: give each its own address in the subnet.`);
  }
  // A host address with no subnet around it says that the user adds routes.
  const subnets = hostAddresses.filter((host) => host.address.family === address.family);
  const routed = subnets.some((host) => host.prefixLength === address.byteLength * 8 || inPrefix(address, host));
  if (subnets.length > 0 && !routed) {
    throw badOption(
      `The kernel would have no route to ${address}, which lies outside the host address ${subnets.map(formatPrefix).join(' and ')}: put both in one subnet.`,
    );
  }
}

class TunLink implements OpenLink {
  readonly name: string;
  readonly addresses: readonly IpAddress[];
  readonly mtu: number;
  readonly sharesAddress = false;
  readonly #persistent: boolean;
  readonly #bigTcpPeers: readonly IpAddress[];
  readonly #io: PacketIo;
  readonly #writer: FrameWriter;

  constructor(
    device: TunDevice,
    addresses: readonly InterfaceAddress[],
    offload: boolean,
    bigTcpPeers: readonly IpAddress[],
    events: LinkEvents,
  ) {
    this.#bigTcpPeers = bigTcpPeers;
    this.name = device.name;
    this.addresses = addresses.map(({ address }) => address);
    this.mtu = device.mtu;
    this.#persistent = device.persistent;
    this.#io = new PacketIo(device.fd, events, {
      source: 'tun',
      virtio: offload,
      failed: () => {
        this.#io.close();
        events.fail(deviceGone(this.name));
      },
    });
    this.#writer = new FrameWriter(this.name, this.#io, events, { virtio: offload, offload, linkHeaderLength: 0 });
  }

  get offload(): boolean {
    return this.#writer.offload;
  }

  largestPacketFor(destination: IpAddress): number {
    const isBig = this.#writer.takesBigPackets && this.#bigTcpPeers.some((peer) => peer.equals(destination));
    return isBig ? BIG_PACKET : MAX_IP_LENGTH;
  }

  send(packet: OutboundPacket): boolean {
    return this.#writer.send(packet);
  }

  drain(): void {
    this.#io.drain();
  }

  setRef(ref: boolean): void {
    this.#io.setRef(ref);
  }

  async close(): Promise<void> {
    try {
      // The device's next user may know nothing of offload.
      if (this.#persistent && !this.#io.closed) addon().setTunOffload(this.#io.fd, false);
    } catch {
      // It has just been deleted.
    }
    this.#io.close();
  }
}
