import { constants } from 'node:os';
import type { InterfaceAddress, Link, LinkEvents, OpenLink, OutboundPacket } from '../../stack/link.ts';
import type { IpFamily } from '../../wire/address.ts';
import { ETHER_TYPE } from '../../wire/ethernet.ts';
import { codeOf } from '../errors.ts';
import { addon } from '../linux/addon.ts';
import { PacketIo } from '../linux/packet-io.ts';
import { checkRawSockets, openPacketSocket, openRawSocket, SEND_BUFFER } from '../linux/packet-socket.ts';
import { forEachSegment } from '../linux/segmentation.ts';
import { SendFailures } from '../linux/send-failures.ts';
import {
  IPPROTO_RAW,
  setBufferSize,
  setSocketAddress,
  settingUp,
  socketAddress,
  socketFamily,
} from '../linux/sockets.ts';
import { isOffloaded } from '../linux/virtio.ts';
import { LocalErrors } from '../local-errors.ts';
import { checkOptionNames } from '../options.ts';
import { coveringRanges, portFilter, tcpDestinationPort } from './port-filter.ts';
import { SharedAddressLink, type SharingOptions } from './shared-address.ts';

/** How long the filters may go on passing a port that was given back. Such packets are dropped here instead. */
const FILTER_TIDY_DELAY = 1000;

export interface HostInterfaceOptions extends SharingOptions {
  /** Whether the stack may hand over up to 64 KiB at a time, for the link to cut up. Default: true. */
  offload?: boolean;
}

/** Raw sockets that share the host's addresses, routes and neighbours, and change nothing on it. */
export function hostInterface(options: HostInterfaceOptions = {}): Link {
  return {
    async open(addresses, events) {
      checkOptionNames('hostInterface', options, ['name', 'mtu', 'offload']);
      checkRawSockets();
      return new HostInterfaceLink(options, addresses, events);
    },
  };
}

/**
 * Packets come in by a packet socket, which alone tells of merged packets and their checksums. They leave by a raw IP
 * socket, so that the kernel routes them, finds the neighbour, and lets a stateful firewall see both directions.
 */
interface Sockets {
  readonly input: PacketIo;
  readonly output: PacketIo;
  readonly destination: Buffer;
}

class HostInterfaceLink extends SharedAddressLink implements OpenLink {
  readonly offload: boolean;
  readonly #sockets = new Map<IpFamily, Sockets>();
  readonly #failures: SendFailures;
  readonly #localErrors: LocalErrors;
  /** The ports that the filters pass. */
  #ranges = coveringRanges([]);
  #tidyTimer: NodeJS.Timeout | undefined;

  constructor(options: HostInterfaceOptions, addresses: readonly InterfaceAddress[], events: LinkEvents) {
    super(options, addresses, events);
    this.offload = options.offload ?? true;
    this.#failures = new SendFailures(options.name ?? "the host's interface", events);
    this.#localErrors = new LocalErrors(events);
    for (const family of [4, 6] as const) {
      try {
        this.#sockets.set(family, this.#openSockets(family, events));
      } catch (error) {
        if (family === 6 && codeOf(error) === 'EAFNOSUPPORT') continue;
        void this.close();
        throw error;
      }
    }
  }

  send(packet: OutboundPacket): boolean {
    const sockets = this.#sockets.get(packet.destination.family);
    if (sockets === undefined) return true;
    setSocketAddress(sockets.destination, packet.destination);
    if (isOffloaded(packet)) forEachSegment(packet, (segment) => this.#write(sockets, segment));
    else this.#write(sockets, packet);
    return !sockets.output.blocked;
  }

  drain(): void {
    for (const { input } of this.#sockets.values()) input.drain();
  }

  override reservePort(wanted: number): number {
    const port = super.reservePort(wanted);
    try {
      if (!this.#ranges.some(([first, last]) => first <= port && port <= last)) this.#updateFilters();
    } catch (error) {
      super.releasePort(port);
      throw error;
    }
    return port;
  }

  override releasePort(port: number): void {
    super.releasePort(port);
    if (!this.closed) this.#tidyTimer ??= setTimeout(() => this.#updateFilters(), FILTER_TIDY_DELAY).unref();
  }

  setRef(ref: boolean): void {
    this.#sockets.get(4)?.input.setRef(ref);
  }

  protected closeSockets(): void {
    clearTimeout(this.#tidyTimer);
    this.#localErrors.close();
    for (const { input, output } of this.#sockets.values()) {
      input.close();
      output.close();
    }
  }

  #openSockets(family: IpFamily, events: LinkEvents): Sockets {
    const { device } = this;
    return settingUp(openRawSocket(socketFamily(family), IPPROTO_RAW), (fd) => {
      setBufferSize(fd, 'send', SEND_BUFFER);
      if (device) addon().setOption(fd, addon().SOL_SOCKET, addon().SO_BINDTODEVICE, Buffer.from(device.name));
      const accept = (buffer: Buffer, _frame: number, start: number, end: number) => {
        const port = tcpDestinationPort(buffer, start, end);
        return port === undefined || this.ports.has(port);
      };
      const filter = portFilter(family, []);
      const input = openPacketSocket(
        { etherType: ETHER_TYPE[family], deviceIndex: device?.index ?? 0, filter, accept },
        events,
      );
      return { input, output: new PacketIo(fd, events), destination: socketAddress(family) };
    });
  }

  #write({ output, destination }: Sockets, packet: OutboundPacket): void {
    const status = output.write(destination, undefined, packet);
    if (status === -constants.errno.EMSGSIZE) this.#localErrors.tooBig(packet, this.mtuFor(packet.destination));
    this.#failures.check(status);
  }

  #updateFilters(): void {
    clearTimeout(this.#tidyTimer);
    this.#tidyTimer = undefined;
    const ranges = coveringRanges(this.ports.ports());
    for (const [family, { input }] of this.#sockets) addon().attachFilter(input.fd, portFilter(family, ranges));
    this.#ranges = ranges;
  }
}
