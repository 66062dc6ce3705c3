import type { Flow } from '../../stack/link.ts';
import { IpAddress } from '../../wire/address.ts';
import { codeOf } from '../errors.ts';
import type { Prefix } from '../prefixes.ts';
import { type Attribute, NetlinkSocket, NLM_F_DUMP, parseAttributes } from './netlink.ts';
import { AF_INET, AF_INET6, settingUp, socketFamily, uint32 } from './sockets.ts';

// The kernel's devices, addresses and routes, by the names of rtnetlink(7).

const RTM = { NEWLINK: 16, GETLINK: 18, NEWADDR: 20, GETADDR: 22, GETROUTE: 26, GETNEIGH: 30, GETRULE: 34 };
const NLM_F = { DUMP: NLM_F_DUMP, EXCL: 0x200, CREATE: 0x400 };
const IFLA = { ADDRESS: 1, IFNAME: 3, MTU: 4, MASTER: 10, TXQLEN: 13, LINKINFO: 18, INFO_KIND: 1 };
const IFA = { ADDRESS: 1, LOCAL: 2 };
const IFA_F = { NODAD: 0x02, OPTIMISTIC: 0x04, TENTATIVE: 0x40 };
const RTA = {
  DST: 1,
  SRC: 2,
  OIF: 4,
  GATEWAY: 5,
  PRIORITY: 6,
  PREFSRC: 7,
  TABLE: 15,
  MARK: 16,
  VIA: 18,
  ENCAP: 22,
  UID: 25,
  IP_PROTO: 27,
  SPORT: 28,
  DPORT: 29,
};
const NDA = { DST: 1, LLADDR: 2 };
const NUD_STALE = 0x04;
const RTM_F = { LOOKUP_TABLE: 0x1000, FIB_MATCH: 0x2000 };
const FRA = { SRC: 2, IP_PROTO: 22, SPORT_RANGE: 23, DPORT_RANGE: 24 };
/** The multicast groups of both families, as bit masks. */
const RTMGRP = { LINK: 0x1, IFADDR: 0x10 | 0x100, ROUTE: 0x40 | 0x400, RULE: 0x80 | 0x40000 };
const IFF_UP = 0x1;
/** Kinds of device. The last three have no link header. */
export const ARPHRD = { ETHER: 1, PPP: 512, RAWIP: 519, NONE: 0xfffe };

/** The same in every network namespace. */
export const LOOPBACK_INDEX = 1;

export interface Device {
  readonly index: number;
  readonly name: string;
  /** Such as `veth`; undefined for hardware. */
  readonly kind: string | undefined;
  /** The index of its bridge, bond or VRF, or 0. */
  readonly master: number;
  readonly mtu: number;
  readonly queueLength: number;
  readonly up: boolean;
  /** Absent unless the device carries Ethernet frames. */
  readonly mac: Buffer | undefined;
}

interface DeviceAddress extends Prefix {
  readonly deviceIndex: number;
}

/** What is left out, or 0, plays no part in the lookup. */
export interface RouteQuery extends Partial<Omit<Flow, 'remoteAddress'>> {
  readonly deviceIndex?: number;
  readonly mark?: number;
  readonly protocol?: number;
  readonly uid?: number;
}

export interface Route {
  readonly deviceIndex: number;
  readonly source: IpAddress | undefined;
  readonly gateway: IpAddress | undefined;
  /** Equal for routes that leave by the same device, to the same router, with the same encapsulation. */
  readonly nextHop: string;
}

export type RuleSelectors = Record<'ports' | 'protocol' | 'source', boolean>;

function portBytes(port: number): Buffer {
  return Buffer.of(port >> 8, port & 0xff);
}

function describe(attributes: Map<number, Buffer>, types: readonly number[]): string {
  return types.map((type) => attributes.get(type)?.toString('hex')).join();
}

function watch(groups: number, callback: () => void): NetlinkSocket {
  const socket = new NetlinkSocket();
  return settingUp(socket.fd, () => {
    socket.subscribe(groups, callback);
    return socket;
  });
}

/** Calls back after any change to a device or an address. */
export function watchDevices(callback: () => void): NetlinkSocket {
  return watch(RTMGRP.LINK | RTMGRP.IFADDR, callback);
}

/** Calls back after any change that may alter a route. Those that go with their device get no notice of their own. */
export function watchRoutes(callback: () => void): NetlinkSocket {
  return watch(RTMGRP.LINK | RTMGRP.IFADDR | RTMGRP.ROUTE | RTMGRP.RULE, callback);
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
    master: attributes.get(IFLA.MASTER)?.readUInt32LE() ?? 0,
    mtu: attributes.get(IFLA.MTU)?.readUInt32LE() ?? 0,
    queueLength: attributes.get(IFLA.TXQLEN)?.readUInt32LE() ?? 0,
    up: (message.readUInt32LE(8) & IFF_UP) !== 0,
    mac: message.readUInt16LE(2) === ARPHRD.ETHER ? attributes.get(IFLA.ADDRESS) : undefined,
  };
}

/** Reads and changes the kernel's network configuration. Reading needs no privilege. */
export class Rtnetlink {
  readonly #socket = new NetlinkSocket();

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
  route(destination: IpAddress, query: RouteQuery = {}): Route {
    const attributes = parseAttributes(this.#lookUp(destination, query, 0), 12);
    const [source, gateway] = [attributes.get(RTA.PREFSRC), attributes.get(RTA.GATEWAY)];
    return {
      deviceIndex: attributes.get(RTA.OIF)?.readUInt32LE() ?? 0,
      source: source && toAddress(source),
      gateway: gateway && toAddress(gateway),
      nextHop: describe(attributes, [RTA.OIF, RTA.GATEWAY, RTA.VIA, RTA.ENCAP]),
    };
  }

  /** Names the entry of a routing table that the query finds. */
  routeEntry(destination: IpAddress, query: RouteQuery): string {
    const reply = this.#lookUp(destination, query, RTM_F.FIB_MATCH | RTM_F.LOOKUP_TABLE);
    return `${describe(parseAttributes(reply, 12), [RTA.TABLE, RTA.DST, RTA.PRIORITY])}/${reply[1]}`;
  }

  /** A neighbour's hardware address, if the kernel knows it. A stale one is checked only once the kernel uses it. */
  neighbour(deviceIndex: number, address: IpAddress): { mac: Buffer; stale: boolean } | undefined {
    const body = Buffer.concat([uint32(socketFamily(address.family)), uint32(deviceIndex), uint32(0)]);
    const [reply = body] = this.#socket.request(RTM.GETNEIGH, 0, body, [[NDA.DST, addressBytes(address)]]);
    const mac = parseAttributes(reply, 12).get(NDA.LLADDR);
    return mac && { mac, stale: (reply.readUInt16LE(8) & NUD_STALE) !== 0 };
  }

  /** Whether any rule of `ip rule` selects by these. */
  ruleSelectors(): RuleSelectors {
    const rules = this.#socket
      .request(RTM.GETRULE, NLM_F.DUMP, Buffer.alloc(12))
      .map((rule) => parseAttributes(rule, 12));
    const used = (selector: number) => rules.some((rule) => rule.has(selector));
    return {
      ports: used(FRA.SPORT_RANGE) || used(FRA.DPORT_RANGE),
      protocol: used(FRA.IP_PROTO),
      source: used(FRA.SRC),
    };
  }

  close(): void {
    this.#socket.close();
  }

  #lookUp(remoteAddress: IpAddress, query: RouteQuery, flags: number): Buffer {
    const { remotePort, localAddress, localPort, deviceIndex, mark, protocol, uid } = query;
    const bits = remoteAddress.byteLength * 8;
    const body = Buffer.alloc(12);
    body.set([socketFamily(remoteAddress.family), bits, localAddress ? bits : 0]);
    // IPv6 names the table unasked, and refuses the flag.
    body.writeUInt32LE(remoteAddress.family === 4 ? flags : flags & ~RTM_F.LOOKUP_TABLE, 8);
    const attributes: Attribute[] = [[RTA.DST, addressBytes(remoteAddress)]];
    if (localAddress) attributes.push([RTA.SRC, addressBytes(localAddress)]);
    if (remotePort) attributes.push([RTA.DPORT, portBytes(remotePort)]);
    if (localPort) attributes.push([RTA.SPORT, portBytes(localPort)]);
    if (deviceIndex) attributes.push([RTA.OIF, uint32(deviceIndex)]);
    if (mark) attributes.push([RTA.MARK, uint32(mark)]);
    if (protocol) attributes.push([RTA.IP_PROTO, Buffer.of(protocol)]);
    if (uid !== undefined) attributes.push([RTA.UID, uint32(uid)]);
    return this.#socket.request(RTM.GETROUTE, 0, body, attributes)[0] ?? body;
  }
}
