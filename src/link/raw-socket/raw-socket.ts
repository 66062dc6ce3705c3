import type { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { InboundPacket } from '../../stack/inbound-packet.ts';
import type { InterfaceAddress, LinkEvents, OpenLink, OutboundPacket } from '../../stack/link.ts';
import { defineLink, type Link } from '../../stack/public-link.ts';
import { IpAddress, type IpFamily } from '../../wire/address.ts';
import { complement, pseudoHeaderSum, sum } from '../../wire/checksum.ts';
import { ICMP } from '../../wire/icmp.ts';
import { parseIp, writeIp } from '../../wire/ip.ts';
import { IpHeader, MAX_IP_LENGTH, PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { IPV6_HEADER_LENGTH } from '../../wire/ipv6.ts';
import { codeOf, LinkError } from '../errors.ts';
import { SharedAddressLink, type SharingOptions } from '../host-interface/shared-address.ts';
import { addon } from '../linux/addon.ts';
import { joinPacket, MOST_WAITING_BYTES } from '../linux/packet-io.ts';
import { checkRawSockets } from '../linux/packet-socket.ts';
import { IPPROTO_RAW } from '../linux/sockets.ts';
import { hasUnfinishedChecksum, presumedSegmentSize } from '../linux/unfinished.ts';
import { checkOptionNames } from '../options.ts';
import { asInvokingUser } from '../privileges.ts';

/** The package sends one packet in each turn of the event loop, so a longer queue would only add delay. */
const BACKPRESSURE_BYTES = 64 * 1024;
const RECEIVE_BUFFER = 8 * 1024 * 1024;
/** The package has no `unref`: while nothing should keep the process alive, its sockets are read this often. */
const IDLE_POLL_INTERVAL = 20;

/** What is used of the package `raw-socket`. */
interface RawSocket extends EventEmitter {
  send(packet: Buffer, offset: number, length: number, address: string, sent: (error: Error | null) => void): void;
  setOption(level: number, name: number, value: Buffer | number, length?: number): void;
  pauseRecv(): void;
  resumeRecv(): void;
  close(): void;
}

interface RawSocketPackage {
  AddressFamily: { IPv4: number; IPv6: number };
  createSocket(options: { addressFamily: number; protocol: number; bufferSize: number }): RawSocket;
}

export type RawSocketOptions = SharingOptions;

/** As `hostInterface()`, with the packets carried by the npm package `raw-socket`, which must be installed. */
export function rawSocket(options: RawSocketOptions = {}): Link {
  return defineLink(async (addresses, events) => {
    checkOptionNames('rawSocket', options, ['name', 'mtu']);
    const raw = loadPackage();
    checkRawSockets();
    return new RawSocketLink(raw, options, addresses, events);
  });
}

function loadPackage(): RawSocketPackage {
  try {
    return createRequire(import.meta.url)('raw-socket');
  } catch (error) {
    const state = codeOf(error) === 'MODULE_NOT_FOUND' ? 'is not installed' : 'does not load here';
    const message = `The package raw-socket ${state}: run "npm install raw-socket", or use hostInterface(), which needs no package.`;
    throw new LinkError('ERR_LINK_UNSUPPORTED', message, error);
  }
}

class RawSocketLink extends SharedAddressLink implements OpenLink {
  readonly offload = false;
  readonly #raw: RawSocketPackage;
  readonly #events: LinkEvents;
  readonly #receivers: RawSocket[] = [];
  readonly #senders = new Map<IpFamily, RawSocket>();
  readonly #ip = new IpHeader();
  readonly #inbound = new InboundPacket();
  #unsentBytes = 0;
  #blocked = false;
  #idlePoll: NodeJS.Timeout | undefined;
  #onAllSent: (() => void) | undefined;

  constructor(
    raw: RawSocketPackage,
    options: RawSocketOptions,
    addresses: readonly InterfaceAddress[],
    events: LinkEvents,
  ) {
    super(options, 'destination', addresses, events);
    this.owning({ close: () => this.#closeSockets() });
    this.#raw = raw;
    this.#events = events;
    try {
      this.#openFamily(4);
      if (this.addresses.some(({ family }) => family === 6)) this.#openFamily(6);
    } catch (error) {
      void this.close();
      throw error;
    }
    this.setRef(false);
  }

  send(packet: OutboundPacket): boolean {
    const sender = this.#senders.get(packet.destination.family);
    if (sender === undefined || this.#unsentBytes >= MOST_WAITING_BYTES) {
      this.#events.drop(sender ? 'linkQueueFull' : 'linkSendFailed');
      return !this.#blocked;
    }
    if (this.clearedSource(packet) === undefined) return !this.#blocked;
    const bytes = joinPacket(packet);
    this.#unsentBytes += bytes.length;
    this.#blocked ||= this.#unsentBytes >= BACKPRESSURE_BYTES;
    sender.send(bytes, 0, bytes.length, String(packet.destination), (error) => this.#onSent(bytes.length, error));
    return !this.#blocked;
  }

  /** The package reads only when the event loop tells it to. */
  drain(): void {}

  setRef(ref: boolean): void {
    clearInterval(this.#idlePoll);
    this.#idlePoll = undefined;
    this.#setReading(ref);
    if (ref || this.closed) return;
    const readForOneTurn = () => {
      this.#setReading(true);
      setImmediate(() => this.#idlePoll && this.#setReading(false));
    };
    this.#idlePoll = setInterval(readForOneTurn, IDLE_POLL_INTERVAL).unref();
  }

  override async close(): Promise<void> {
    if (this.#unsentBytes > 0 && !this.closed) {
      await new Promise<void>((resolve) => {
        this.#onAllSent = resolve;
        setTimeout(resolve, 1000).unref();
      });
    }
    await super.close();
  }

  #closeSockets(): void {
    clearInterval(this.#idlePoll);
    for (const socket of [...this.#receivers.splice(0), ...this.#senders.values()]) socket.close();
    this.#senders.clear();
  }

  #setReading(reading: boolean): void {
    for (const socket of this.#receivers) socket[reading ? 'resumeRecv' : 'pauseRecv']();
  }

  #openFamily(family: IpFamily): void {
    const sender = this.#openSocket(family, IPPROTO_RAW);
    this.#senders.set(family, sender);
    sender.pauseRecv();
    for (const protocol of [PROTOCOL_TCP, ICMP[family].protocol]) {
      const socket = this.#openSocket(family, protocol);
      this.#receivers.push(socket);
      try {
        socket.setOption(addon().SOL_SOCKET, addon().SO_RCVBUFFORCE, RECEIVE_BUFFER);
      } catch {
        socket.setOption(addon().SOL_SOCKET, addon().SO_RCVBUF, RECEIVE_BUFFER);
      }
      socket.on('message', (message: Buffer, source: string) => {
        const packet = family === 4 ? message : this.#withIpv6Header(message, source, protocol);
        // The package would catch an exception from the user's code, and take it for one of the socket.
        if (packet !== undefined) setImmediate((copy) => this.#deliver(copy), Buffer.from(packet));
      });
    }
  }

  #openSocket(family: IpFamily, protocol: number): RawSocket {
    const addressFamily = this.#raw.AddressFamily[family === 4 ? 'IPv4' : 'IPv6'];
    const socket = asInvokingUser(() => this.#raw.createSocket({ addressFamily, protocol, bufferSize: MAX_IP_LENGTH }));
    socket.on('error', () => this.#events.drop('linkMalformed'));
    const name = this.device && Buffer.from(this.device.name);
    if (name) socket.setOption(addon().SOL_SOCKET, addon().SO_BINDTODEVICE, name, name.length);
    return socket;
  }

  /** An IPv6 raw socket strips the header. The destination is whichever of our addresses fits the checksum. */
  #withIpv6Header(payload: Buffer, from: string, protocol: number): Buffer | undefined {
    const source = IpAddress.parse(from);
    if (source === undefined || !this.#mayBeOurs(payload, protocol)) return undefined;
    const total = sum(payload, 0, payload.length);
    const header = Object.assign(new IpHeader(), { source, protocol });
    for (const destination of this.addresses.filter(({ family }) => family === 6)) {
      header.destination = destination;
      const pseudoHeader = pseudoHeaderSum(source, destination, protocol, payload.length);
      if (complement(sum(payload, 0, 0, total + pseudoHeader)) !== 0 && !hasUnfinishedChecksum(payload, header))
        continue;
      const packet = Buffer.concat([Buffer.alloc(IPV6_HEADER_LENGTH), payload]);
      writeIp(packet, 0, header, payload.length);
      return packet;
    }
    return undefined;
  }

  /** The sockets get a copy of all the host's TCP. */
  #mayBeOurs(payload: Buffer, protocol: number): boolean {
    return protocol !== PROTOCOL_TCP || (payload.length >= 4 && this.ports.has(payload.readUInt16BE(2)));
  }

  #deliver(packet: Buffer): void {
    const ip = this.#ip;
    if (this.closed || parseIp(packet, 0, packet.length, ip) !== undefined) return;
    const payload = packet.subarray(ip.payloadStart, ip.payloadEnd);
    if (!this.#mayBeOurs(payload, ip.protocol)) return;
    const inbound = this.#inbound.reset(packet);
    if (hasUnfinishedChecksum(payload, ip)) {
      inbound.checksumTrusted = true;
      inbound.segmentSize = presumedSegmentSize(payload, ip.payloadStart, this.mtuFor(ip.source));
    }
    this.#events.receive(inbound);
    this.#events.endBatch();
  }

  #onSent(length: number, error: Error | null): void {
    this.#unsentBytes -= length;
    if (error) this.#events.drop('linkSendFailed');
    if (this.#unsentBytes > 0) return;
    this.#onAllSent?.();
    if (this.#blocked) setImmediate(() => this.closed || this.#events.writable());
    this.#blocked = false;
  }
}
