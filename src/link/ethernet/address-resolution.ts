import { IpAddress } from '../../wire/address.ts';
import { encodeArp, parseArp } from '../../wire/arp.ts';
import { BROADCAST_MAC, ETHER_TYPE, MAC_LENGTH, multicastMac } from '../../wire/ethernet.ts';
import { isUnicast, isUnspecified } from '../../wire/ip.ts';
import { ALL_NODES, encodeNeighborMessage, parseNeighborMessage, solicitedNode } from '../../wire/ndp.ts';
import { inPrefix, type Prefix } from '../prefixes.ts';
import type { Evidence } from './neighbours.ts';

interface Station {
  readonly mac: Buffer;
  readonly prefixes: readonly Prefix[];
  sendFrame(destination: Buffer, etherType: number, payload: Buffer): void;
  learn(address: IpAddress, mac: Buffer | undefined, evidence: Evidence): void;
  /** Another station has or wants one of our addresses. */
  conflict(address: IpAddress, mac: Buffer): void;
}

/** Speaks ARP (RFC 826, RFC 5227) and Neighbor Discovery (RFC 4861, RFC 4862 §5.4) for one station. */
export class AddressResolution {
  /** Until `claim`, the addresses are not yet ours to answer for. */
  #claimed = false;
  readonly #station: Station;

  constructor(station: Station) {
    this.#station = station;
  }

  /** Asks whether anyone has our addresses, in a way that changes nobody's cache. */
  probe(): void {
    for (const { address } of this.#station.prefixes) {
      this.#ask(Object.assign(new IpAddress(), { family: address.family }), address, undefined);
    }
  }

  /** Starts answering, and corrects caches that remember an earlier holder of our addresses. */
  claim(): void {
    this.#claimed = true;
    for (const { address } of this.#station.prefixes) {
      if (address.family === 4) this.#ask(address, address, undefined);
      else this.#advertise(address, ALL_NODES, multicastMac(ALL_NODES));
    }
  }

  solicit(target: IpAddress, mac: Buffer | undefined): void {
    const candidates = this.#station.prefixes.filter(({ address }) => address.family === target.family);
    const source = candidates.find((prefix) => inPrefix(target, prefix)) ?? candidates[0];
    if (source !== undefined) this.#ask(source.address, target, mac);
  }

  /** Takes the Ethernet frame `buffer[frame, end)`, whose payload begins at `start`. False if it is malformed. */
  receiveArp(buffer: Buffer, frame: number, start: number, end: number): boolean {
    const arp = parseArp(buffer, start, end);
    if (arp === undefined) return false;
    const { isReply, sender, senderMac, target } = arp;
    const station = this.#station;
    if (senderMac.equals(station.mac)) return true;
    if (this.#isOurs(sender)) {
      station.conflict(sender, senderMac);
      return true;
    }
    const forUs = this.#isOurs(target);
    if (!this.#claimed) {
      // RFC 5227 §2.1.1: another station probes for the same address.
      if (forUs && !isReply && isUnspecified(sender)) station.conflict(target, senderMac);
      return true;
    }
    const solicited = isReply && forUs && station.mac.compare(buffer, frame, frame + MAC_LENGTH) === 0;
    if (isUnicast(sender)) station.learn(sender, senderMac, { solicited, override: true, create: forUs && !isReply });
    if (forUs && !isReply) {
      const reply = encodeArp({
        isReply: true,
        senderMac: station.mac,
        sender: target,
        targetMac: senderMac,
        target: sender,
      });
      station.sendFrame(senderMac, ETHER_TYPE.arp, reply);
    }
    return true;
  }

  /** As `receiveArp`. Messages about routers are ignored, since the gateway is configured. */
  receiveNeighborDiscovery(buffer: Buffer, frame: number, start: number, end: number): boolean {
    const message = parseNeighborMessage(buffer, start, end);
    if (typeof message === 'string') return message === 'other';
    const { source, target, mac, solicited = false, override = false } = message;
    const station = this.#station;
    const sentBy = mac ?? Buffer.from(buffer.subarray(frame + MAC_LENGTH, frame + 2 * MAC_LENGTH));
    if (sentBy.equals(station.mac)) return true;
    if (message.isAdvertisement) {
      if (this.#isOurs(target)) station.conflict(target, sentBy);
      else station.learn(target, mac, { solicited, override, create: false });
    } else if (!this.#claimed) {
      // RFC 4862 §5.4.3: another station probes for the same address.
      if (isUnspecified(source) && this.#isOurs(target)) station.conflict(target, sentBy);
    } else if (this.#isOurs(target)) {
      if (mac !== undefined) station.learn(source, mac, { solicited: false, override: true, create: true });
      if (isUnspecified(source)) this.#advertise(target, ALL_NODES, multicastMac(ALL_NODES));
      else this.#advertise(target, source, sentBy);
    }
    return true;
  }

  #isOurs(address: IpAddress): boolean {
    return this.#station.prefixes.some((prefix) => prefix.address.equals(address));
  }

  #ask(source: IpAddress, target: IpAddress, to: Buffer | undefined): void {
    const station = this.#station;
    if (target.family === 4) {
      const request = encodeArp({ isReply: false, senderMac: station.mac, sender: source, target });
      station.sendFrame(to ?? BROADCAST_MAC, ETHER_TYPE.arp, request);
      return;
    }
    const destination = to ? target : solicitedNode(target);
    const mac = isUnspecified(source) ? undefined : station.mac;
    const solicitation = encodeNeighborMessage({ isAdvertisement: false, source, destination, target, mac });
    station.sendFrame(to ?? multicastMac(destination), ETHER_TYPE[6], solicitation);
  }

  #advertise(target: IpAddress, destination: IpAddress, to: Buffer): void {
    const { mac } = this.#station;
    const message = {
      isAdvertisement: true,
      source: target,
      destination,
      target,
      mac,
      solicited: isUnicast(destination),
      override: true,
    };
    this.#station.sendFrame(to, ETHER_TYPE[6], encodeNeighborMessage(message));
  }
}
