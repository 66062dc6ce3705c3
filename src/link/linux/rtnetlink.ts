import { IpAddress } from '../../wire/address.ts';
import { codeOf } from '../errors.ts';
import type { Prefix } from '../prefixes.ts';
import { addon, READABLE } from './addon.ts';
import { type Attribute, NetlinkSocket, parseAttributes } from './netlink.ts';
import { AF_INET, AF_INET6, socketFamily, uint32 } from './sockets.ts';

// The kernel's devices, addresses and routes, by the names of rtnetlink(7).

const RTM = { NEWLINK: 16, GETLINK: 18, NEWADDR: 20, GETADDR: 22, GETROUTE: 26 };
const NLM_F = { DUMP: 0x300, EXCL: 0x200, CREATE: 0x400 };
const IFLA = { ADDRESS: 1, IFNAME: 3, MTU: 4, TXQLEN: 13, LINKINFO: 18, INFO_KIND: 1 };
const IFA = { ADDRESS: 1, LOCAL: 2 };
const IFA_F = { NODAD: 0x02, OPTIMISTIC: 0x04, TENTATIVE: 0x40 };
const RTA = { DST: 1, OIF: 4, PREFSRC: 7, METRICS: 8 };
const RTAX_MTU = 2;
const RTMGRP = { LINK: 0x1, IPV4_IFADDR: 0x10, IPV6_IFADDR: 0x100 };
const IFF_UP = 0x1;
const ARPHRD_ETHER = 1;

/** The same in every network namespace. */
export const LOOPBACK_INDEX = 1;

export interface Device {
  readonly index: number;
  readonly name: string;
  /** Such as `veth`; undefined for hardware. */
  readonly kind: string | undefined;
  readonly mtu: number;
  readonly queueLength: number;
  readonly up: boolean;
  /** Absent unless the device carries Ethernet frames. */
  readonly mac: Buffer | undefined;
}

interface DeviceAddress extends Prefix {
  readonly deviceIndex: number;
}

export interface Route {
  readonly deviceIndex: number;
  readonly source: IpAddress | undefined;
  /** Set where the route has an MTU of its own. */
  readonly mtu: number | undefined;
}

function addressBytes(address: IpAddress): Buffer {
  const bytes = Buffer.alloc(address.byteLength);
  address.write(bytes, 0);
  return bytes;
}

function toAddress(bytes: Buffer): IpAddress {
  return new IpAddress().read(bytes.length === 4 ? 4 : 6, bytes, 0);
}

function toText(bytes: Buffer | undefined): string | undefined {
  return bytes?.subarray(0, -1).toString();
}

function linkMessage(index: number, flagsToSet = 0): Buffer {
  return Buffer.concat([uint32(0), uint32(index), uint32(flagsToSet), uint32(flagsToSet)]);
}

function parseDevice(message: Buffer): Device {
  const attributes = parseAttributes(message, 16);
  const info = attributes.get(IFLA.LINKINFO);
  return {
    index: message.readInt32LE(4),
    name: toText(attributes.get(IFLA.IFNAME)) ?? '',
    kind: info && toText(parseAttributes(info, 0).get(IFLA.INFO_KIND)),
    mtu: attributes.get(IFLA.MTU)?.readUInt32LE() ?? 0,
    queueLength: attributes.get(IFLA.TXQLEN)?.readUInt32LE() ?? 0,
    up: (message.readUInt32LE(8) & IFF_UP) !== 0,
    mac: message.readUInt16LE(2) === ARPHRD_ETHER ? attributes.get(IFLA.ADDRESS) : undefined,
  };
}

/** Reads and changes the kernel's network configuration. Reading needs no privilege. */
export class Rtnetlink {
  readonly #socket = new NetlinkSocket();
  #notifications: NetlinkSocket | undefined;

  /** For a few calls in a row. */
  static use<T>(calls: (kernel: Rtnetlink) => T): T {
    const kernel = new Rtnetlink();
    try {
      return calls(kernel);
    } finally {
      kernel.close();
    }
  }

  devices(): Device[] {
    return this.#socket.request(RTM.GETLINK, NLM_F.DUMP, linkMessage(0)).map(parseDevice);
  }

  device(nameOrIndex: string | number): Device | undefined {
    try {
      const replies =
        typeof nameOrIndex === 'number'
          ? this.#socket.request(RTM.GETLINK, 0, linkMessage(nameOrIndex))
          : this.#socket.request(RTM.GETLINK, 0, linkMessage(0), [[IFLA.IFNAME, Buffer.from(`${nameOrIndex}\0`)]]);
      return replies.map(parseDevice)[0];
    } catch (error) {
      if (codeOf(error) === 'ENODEV') return undefined;
      throw error;
    }
  }

  /** Applies the settings, and brings the device up. */
  bringUp(index: number, settings: { mtu: number; queueLength: number }): void {
    this.#socket.request(RTM.NEWLINK, 0, linkMessage(index, IFF_UP), [
      [IFLA.MTU, uint32(settings.mtu)],
      [IFLA.TXQLEN, uint32(settings.queueLength)],
    ]);
  }

  /** Leaves out addresses that duplicate address detection has not yet cleared. */
  addresses(): DeviceAddress[] {
    return this.#socket.request(RTM.GETADDR, NLM_F.DUMP, Buffer.alloc(8)).flatMap((message) => {
      const [family, prefixLength = 0, flags = 0] = message;
      const attributes = parseAttributes(message, 8);
      // On a point-to-point device ADDRESS is the far end.
      const bytes = attributes.get(IFA.LOCAL) ?? attributes.get(IFA.ADDRESS);
      const tentative = (flags & (IFA_F.TENTATIVE | IFA_F.OPTIMISTIC)) === IFA_F.TENTATIVE;
      if (bytes === undefined || tentative || (family !== AF_INET && family !== AF_INET6)) return [];
      return [{ address: toAddress(bytes), prefixLength, deviceIndex: message.readUInt32LE(4) }];
    });
  }

  addAddress(index: number, { address, prefixLength }: Prefix): void {
    const flags = address.family === 6 ? IFA_F.NODAD : 0;
    const body = Buffer.concat([Buffer.of(socketFamily(address.family), prefixLength, flags, 0), uint32(index)]);
    this.#socket.request(RTM.NEWADDR, NLM_F.CREATE | NLM_F.EXCL, body, [[IFA.LOCAL, addressBytes(address)]]);
  }

  /** As `ip route get`. Throws ENETUNREACH or the like where there is no route. */
  route(destination: IpAddress, deviceIndex?: number): Route {
    const body = Buffer.alloc(12);
    body.set([socketFamily(destination.family), destination.byteLength * 8]);
    const query: Attribute[] = [[RTA.DST, addressBytes(destination)]];
    if (deviceIndex !== undefined) query.push([RTA.OIF, uint32(deviceIndex)]);
    const [reply = body] = this.#socket.request(RTM.GETROUTE, 0, body, query);
    const attributes = parseAttributes(reply, 12);
    const source = attributes.get(RTA.PREFSRC);
    const metrics = attributes.get(RTA.METRICS);
    return {
      deviceIndex: attributes.get(RTA.OIF)?.readUInt32LE() ?? 0,
      source: source && toAddress(source),
      mtu: (metrics && parseAttributes(metrics, 0).get(RTAX_MTU)?.readUInt32LE()) || undefined,
    };
  }

  /** Calls back after any change to a device or an address. Keeps nothing alive. */
  onChange(callback: () => void): void {
    const socket = new NetlinkSocket();
    this.#notifications = socket;
    socket.subscribe(RTMGRP.LINK | RTMGRP.IPV4_IFADDR | RTMGRP.IPV6_IFADDR);
    addon().watch(socket.fd, (events) => {
      socket.discard();
      // An overflow stops the polling. No matter what was lost, since the callback reads everything afresh.
      if (events < 0) addon().poll(socket.fd, READABLE);
      callback();
    });
    addon().poll(socket.fd, READABLE);
  }

  close(): void {
    this.#socket.close();
    this.#notifications?.close();
  }
}
