import { constants } from 'node:os';
import type { Flow, InterfaceAddress, LinkEvents, OpenLink, OutboundPacket } from '../../stack/link.ts';
import { defineLink, type Link } from '../../stack/public-link.ts';
import type { IpAddress, IpFamily } from '../../wire/address.ts';
import { ETHER_TYPE } from '../../wire/ethernet.ts';
import { ipHeaderLength, isLoopback } from '../../wire/ip.ts';
import { SYN } from '../../wire/segment.ts';
import { addon } from '../linux/addon.ts';
import type { PacketIo } from '../linux/packet-io.ts';
import { checkRawSockets, openPacketSocket } from '../linux/packet-socket.ts';
import { SendFailures } from '../linux/send-failures.ts';
import { LocalErrors } from '../local-errors.ts';
import { checkOptionNames } from '../options.ts';
import { DirectSender } from './direct.ts';
import { coveringRanges, portFilter, replyFilter, tcpDestinationPort } from './port-filter.ts';
import { RawTcp } from './raw-tcp.ts';
import { Replies } from './replies.ts';
import { SharedAddressLink, type SharingOptions } from './shared-address.ts';

/** How long the filters may go on passing a port that was given back. Such packets are dropped here instead. */
const FILTER_TIDY_DELAY = 1000;

export interface HostInterfaceOptions extends SharingOptions {
  /** Whether the stack may hand over up to 64 KiB at a time, for the link to cut up. Default: true. */
  offload?: boolean;
  /** The program knows that the host's firewall does not shield its servers, and wants no warning. Default: false. */
  unshielded?: boolean;
  /** Servers send straight to the device, with offload, past the host's output rules. Default: false. */
  direct?: boolean;
}

/** Raw sockets that share the host's addresses, routes and neighbours, and change nothing on it. */
export function hostInterface(options: HostInterfaceOptions = {}): Link {
  return defineLink(async (addresses, events) => {
    checkOptionNames('hostInterface', options, ['name', 'mtu', 'offload', 'unshielded', 'direct']);
    checkRawSockets();
    return new HostInterfaceLink(options, addresses, events);
  });
}

/**
 * Packets come in by a packet socket, which alone tells of merged packets and their checksums. They leave by a raw IP
 * socket, so that the kernel routes them, finds the neighbour, and lets a stateful firewall see both directions.
 */
interface Sockets {
  readonly wire: PacketIo;
  readonly host: RawTcp;
  readonly direct: DirectSender | undefined;
}

class HostInterfaceLink extends SharedAddressLink implements OpenLink {
  readonly offload: boolean;
  readonly #unshielded: boolean;
  readonly #events: LinkEvents;
  readonly #sockets = new Map<IpFamily, Sockets>();
  readonly #failures: SendFailures;
  readonly #localErrors: LocalErrors;
  readonly #replies = new Replies(
    () => this.#drainWire(),
    () => this.#updateFilters(),
  );
  /** The ports that the packet sockets pass. */
  #ranges = coveringRanges([]);
  #tidyTimer: NodeJS.Timeout | undefined;

  constructor(options: HostInterfaceOptions, addresses: readonly InterfaceAddress[], events: LinkEvents) {
    super(options, 'addresses and protocol', addresses, events);
    this.offload = options.offload ?? true;
    this.#unshielded = options.unshielded ?? false;
    this.#events = events;
    this.#failures = new SendFailures(options.name ?? "the host's interface", events);
    this.#localErrors = this.owning(new LocalErrors(events));
    this.owning({ close: () => clearTimeout(this.#tidyTimer) });
    try {
      for (const [family, fd] of this.rawSockets) this.#sockets.set(family, this.#openSockets(family, fd, options));
      this.#updateFilters();
    } catch (error) {
      void this.close();
      throw error;
    }
  }

  send(packet: OutboundPacket): boolean {
    const sockets = this.#sockets.get(packet.destination.family);
    if (sockets === undefined || this.closed) return true;
    const { wire, host, direct } = sockets;
    const source = this.clearedSource(packet);
    if (source && !(direct && this.#mayGoDirect(packet) && direct.send(packet, source))) {
      host.send(packet, this.way(packet.destination, source));
    }
    return !host.io.blocked && !wire.blocked;
  }

  drain(): void {
    this.#drainWire();
    for (const { host } of this.#sockets.values()) host.io.drain();
  }

  override connecting(flow: Flow): void {
    super.connecting(flow);
    this.#replies.expect(flow.localPort);
  }

  listening(address: IpAddress | undefined, port: number): void {
    if (this.#unshielded || (address ? [address] : this.addresses).every(isLoopback)) return;
    this.#events.warn(
      `Port ${port} is open to the network even if this host's firewall drops it: listen on loopback, or say that you know, with the option unshielded: true or the flag --unshielded.`,
      'EBBTCP_UNSHIELDED',
    );
  }

  override reservePort(wanted: number): number {
    const port = super.reservePort(wanted);
    try {
      if (!this.#ranges.some(([first, last]) => first <= port && port <= last)) this.#updateWireFilters();
    } catch (error) {
      super.releasePort(port);
      throw error;
    }
    return port;
  }

  override releasePort(port: number): void {
    super.releasePort(port);
    this.#replies.forget(port);
    if (!this.closed) this.#tidyTimer ??= setTimeout(() => this.#updateFilters(), FILTER_TIDY_DELAY).unref();
  }

  setRef(ref: boolean): void {
    this.#sockets.get(4)?.wire.setRef(ref);
  }

  #openSockets(family: IpFamily, fd: number, { direct }: HostInterfaceOptions): Sockets {
    const fromWire = (buffer: Buffer, _frame: number, start: number, end: number) => {
      const port = tcpDestinationPort(buffer, start, end);
      return port === undefined || (this.ports.has(port) && this.#replies.takesFromWire(port, buffer, start));
    };
    const fromHost = (buffer: Buffer, _frame: number, start: number, end: number) => {
      const port = tcpDestinationPort(buffer, start, end);
      return port !== undefined && this.#replies.takesFromHost(port, buffer, start);
    };
    // Packets arrive on the members of a VRF, not on the VRF itself.
    const deviceIndex = this.device && this.device.kind !== 'vrf' ? this.device.index : 0;
    const options = { etherType: ETHER_TYPE[family], deviceIndex, filter: portFilter(family, []), accept: fromWire };
    const wire = this.owning(openPacketSocket(options, this.#events));
    const owner = { accept: fromHost, mtuFor: this.mtuFor.bind(this), refused: this.#refused.bind(this) };
    const host = new RawTcp(fd, family, owner, this.#events);
    this.owning({
      close: () => {
        this.rawSockets.delete(family);
        host.io.close();
      },
    });
    return { wire, host, direct: direct ? new DirectSender(wire, this.#events, this.hopTo.bind(this)) : undefined };
  }

  /** A SYN-ACK still goes through the host, so that its rules decide who is served. */
  #mayGoDirect({ destination, header }: OutboundPacket): boolean {
    const tcp = ipHeaderLength(destination.family);
    return !this.#replies.isClient(header.readUInt16BE(tcp)) && (header.readUInt8(tcp + 13) & SYN) === 0;
  }

  #refused(status: number, packet: OutboundPacket): void {
    if (status === -constants.errno.EMSGSIZE) {
      this.#localErrors.tooBig(packet, this.mtuFor(packet.destination, this.clearedSource(packet)));
    }
    this.#failures.check(status);
  }

  #drainWire(): void {
    for (const { wire } of this.#sockets.values()) wire.drain();
  }

  #updateFilters(): void {
    clearTimeout(this.#tidyTimer);
    this.#tidyTimer = undefined;
    if (this.closed) return;
    const ranges = coveringRanges(this.#replies.translated);
    for (const [family, { host }] of this.#sockets) addon().attachFilter(host.io.fd, replyFilter(family, ranges));
    this.#updateWireFilters();
  }

  #updateWireFilters(): void {
    const ranges = coveringRanges([...this.ports.ports()].filter((port) => !this.#replies.translated.has(port)));
    for (const [family, { wire }] of this.#sockets) addon().attachFilter(wire.fd, portFilter(family, ranges));
    this.#ranges = ranges;
  }
}
