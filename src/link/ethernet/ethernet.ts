import { setTimeout as sleep } from 'node:timers/promises';
import type { LinkEvents, OpenLink, OutboundPacket } from '../../stack/link.ts';
import { defineLink, type Link } from '../../stack/public-link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { ETHER_TYPE, ETHERNET_HEADER_LENGTH, formatMac, MAC_LENGTH, writeEthernet } from '../../wire/ethernet.ts';
import { isLoopback } from '../../wire/ip.ts';
import { MAX_IP_LENGTH } from '../../wire/ip-header.ts';
import { isNeighborDiscovery } from '../../wire/ndp.ts';
import { NO_BYTES } from '../../wire/segment.ts';
import { LinkError, unreachable } from '../errors.ts';
import { deviceGone } from '../linux/devices.ts';
import { FrameWriter } from '../linux/frame-writer.ts';
import { Rtnetlink, watchDevices } from '../linux/rtnetlink.ts';
import { VIRTIO_HEADER_LENGTH } from '../linux/virtio.ts';
import { LocalErrors } from '../local-errors.ts';
import { inPrefix } from '../prefixes.ts';
import { AddressResolution } from './address-resolution.ts';
import { Neighbours, RETRANS_TIMER } from './neighbours.ts';
import { type EthernetOptions, type EthernetSettings, isOnLink, resolveEthernetSettings } from './settings.ts';
import { openEthernetSocket } from './socket.ts';

/** RFC 5227 and RFC 4862 wait for seconds. On a LAN this catches a mistyped address, and a later conflict is logged. */
const PROBES = 2;
const PROBE_INTERVAL = 100;

/** An address of the stack's own on the LAN, as if it were another machine on the same switch. */
export function ethernet(options: EthernetOptions): Link {
  return defineLink(async (addresses, events) => {
    const link = new EthernetLink(resolveEthernetSettings(options, addresses), events);
    try {
      await link.claimAddresses();
      return link;
    } catch (error) {
      await link.close();
      throw error;
    }
  });
}

class EthernetLink implements OpenLink {
  readonly name: string;
  readonly addresses: readonly IpAddress[];
  readonly sharesAddress = false;
  mtu = 0;
  readonly #settings: EthernetSettings;
  readonly #events: LinkEvents;
  readonly #socket: ReturnType<typeof openEthernetSocket>;
  readonly #writer: FrameWriter;
  readonly #resolution: AddressResolution;
  readonly #neighbours: Neighbours;
  readonly #localErrors: LocalErrors;
  #kernel: Rtnetlink | undefined;
  #notices: { close(): void } | undefined;
  #ticker: NodeJS.Timeout | undefined;
  /** Whether the owner may be called. */
  #running = false;
  #conflict: string | undefined;

  constructor(settings: EthernetSettings, events: LinkEvents) {
    const { device, prefixes, mac, offload } = settings;
    this.name = device.name;
    this.addresses = prefixes.map(({ address }) => address);
    this.#settings = settings;
    this.#events = events;
    this.#localErrors = new LocalErrors(events);
    this.#socket = openEthernetSocket(settings, this.#accept.bind(this), {
      receive: events.receive.bind(events),
      endBatch: () => this.#running && events.endBatch(),
      writable: () => this.#running && events.writable(),
      drop: (reason) => this.#running && events.drop(reason),
      warn: (message) => this.#running && events.warn(message),
    });
    const framing = { virtio: true, offload, linkHeaderLength: ETHERNET_HEADER_LENGTH };
    this.#writer = new FrameWriter(this.name, this.#socket.io, events, framing);
    this.#resolution = new AddressResolution({
      mac,
      prefixes,
      sendFrame: (destination, etherType, payload) => this.#sendControl(destination, etherType, payload),
      learn: (address, claimed, evidence) => {
        if (isOnLink(address, prefixes)) this.#neighbours.learn(address, claimed, evidence, performance.now());
      },
      conflict: (address, other) => this.#onConflict(address, other),
    });
    this.#neighbours = new Neighbours(settings.neighbours, settings.gateways, {
      solicit: (address, known) => this.#resolution.solicit(address, known),
      transmit: (packet, destination) => this.#transmit(packet, destination),
      discard: (packet, unanswered) => {
        events.drop('noNeighbour');
        if (unanswered) this.#localErrors.hostUnreachable(packet);
      },
    });
  }

  get offload(): boolean {
    return this.#writer.offload;
  }

  async claimAddresses(): Promise<void> {
    for (let probes = 0; probes < PROBES; probes++) {
      this.#resolution.probe();
      await sleep(PROBE_INTERVAL);
      this.drain();
      if (this.#conflict !== undefined) throw new LinkError('ERR_LINK_BUSY', this.#conflict);
    }
    this.#kernel = new Rtnetlink();
    this.#notices = watchDevices(() => {
      if (this.#followDevice()) return;
      void this.close();
      this.#events.fail(deviceGone(this.name));
    });
    if (!this.#followDevice()) throw deviceGone(this.name);
    this.#resolution.claim();
    this.#ticker = setInterval(() => this.#neighbours.tick(performance.now()), RETRANS_TIMER / 4).unref();
    this.#running = true;
  }

  sourceFor(destination: IpAddress): IpAddress {
    const { prefixes } = this.#settings;
    const nextHop = this.#nextHop(destination);
    const candidates = prefixes.filter(({ address }) => address.family === destination.family);
    const source = candidates.find((prefix) => nextHop && inPrefix(nextHop, prefix)) ?? candidates[0];
    if (isLoopback(destination))
      throw unreachable(`${destination} is this machine, which ${this.name} does not lead to.`);
    if (source === undefined)
      throw unreachable(`Reaching ${destination} takes an IPv${destination.family} address: give the stack one.`);
    if (nextHop === undefined) throw unreachable(`${destination} is outside the stack's subnet: give a gateway.`);
    return source.address;
  }

  send(packet: OutboundPacket): boolean {
    if (!this.#running) return true;
    const nextHop = this.#nextHop(packet.destination);
    if (nextHop === undefined) this.#events.drop('noNeighbour');
    else this.#neighbours.send(nextHop, packet, performance.now());
    return !this.#socket.io.blocked;
  }

  drain(): void {
    this.#socket.io.drain();
  }

  setRef(ref: boolean): void {
    this.#socket.io.setRef(ref);
  }

  async close(): Promise<void> {
    if (this.#socket.io.closed) return;
    this.#running = false;
    clearInterval(this.#ticker);
    this.#localErrors.close();
    this.#socket.close();
    this.#kernel?.close();
    this.#notices?.close();
  }

  /** False if it is gone. */
  #followDevice(): boolean {
    const device = this.#kernel?.device(this.#settings.device.index);
    if (device !== undefined) this.mtu = Math.min(device.mtu, this.#settings.mtu ?? MAX_IP_LENGTH);
    return device !== undefined;
  }

  #nextHop(destination: IpAddress): IpAddress | undefined {
    if (isOnLink(destination, this.#settings.prefixes)) return destination;
    for (const gateway of this.#settings.gateways) if (gateway.family === destination.family) return gateway;
    return undefined;
  }

  #transmit(packet: OutboundPacket, destination: Buffer): void {
    if (packet.headerLength + Math.min(packet.segmentSize || Infinity, packet.payloadLength) > this.mtu) {
      this.#events.drop('linkSendFailed');
      this.#localErrors.tooBig(packet, this.mtu);
      return;
    }
    writeEthernet(this.#writer.linkHeader, destination, this.#settings.mac, ETHER_TYPE[packet.destination.family]);
    this.#writer.send(packet);
  }

  /** A failure needs no handling: whoever wanted an answer asks again. */
  #sendControl(destination: Buffer, etherType: number, header: Buffer): void {
    const prefix = Buffer.alloc(VIRTIO_HEADER_LENGTH + ETHERNET_HEADER_LENGTH);
    writeEthernet(prefix.subarray(VIRTIO_HEADER_LENGTH), destination, this.#settings.mac, etherType);
    const parts = { header, headerLength: header.length, payload: NO_BYTES, payloadStart: 0, payloadLength: 0 };
    this.#socket.io.write(undefined, prefix, parts);
  }

  #accept(buffer: Buffer, frame: number, start: number, end: number): boolean {
    const { mac } = this.#settings;
    const toUs =
      buffer.readInt32BE(frame) === mac.readInt32BE(0) && buffer.readUInt16BE(frame + 4) === mac.readUInt16BE(4);
    const toGroup = (buffer.readUInt8(frame) & 1) !== 0;
    if (!toUs && !toGroup) return false;
    const etherType = buffer.readUInt16BE(frame + 2 * MAC_LENGTH);
    let valid: boolean;
    if (etherType === ETHER_TYPE.arp) valid = this.#resolution.receiveArp(buffer, frame, start, end);
    else if (etherType === ETHER_TYPE[6] && isNeighborDiscovery(buffer, start, end)) {
      valid = this.#resolution.receiveNeighborDiscovery(buffer, frame, start, end);
    } else return toUs && this.#running;
    if (!valid && this.#running) this.#events.drop('linkMalformed');
    return false;
  }

  #onConflict(address: IpAddress, other: Buffer): void {
    if (this.#conflict !== undefined) return;
    this.#conflict = `The address ${address} is in use by ${formatMac(other)} on ${this.name}: choose a free one.`;
    if (this.#running) this.#events.warn(this.#conflict);
  }
}
