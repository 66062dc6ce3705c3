import type { IpAddress, IpFamily } from '../../wire/address.ts';
import { isLinkLocal } from '../../wire/ip.ts';
import { asInvokingUser } from '../privileges.ts';
import { addon } from './addon.ts';
import { assemble, DROP } from './bpf.ts';
import { openRawSocket } from './packet-socket.ts';
import {
  bindToDevice,
  IPPROTO_IP,
  IPPROTO_IPV6,
  IPPROTO_RAW,
  setIntegerOption,
  setSocketAddress,
  settingUp,
  socketAddress,
  socketFamily,
} from './sockets.ts';

// Raw IP sockets, by the names of ip(7) and ipv6(7).

const OPTIONS = {
  4: { level: IPPROTO_IP, HDRINCL: 3, MTU_DISCOVER: 10, RECVERR: 11 },
  6: { level: IPPROTO_IPV6, HDRINCL: 36, MTU_DISCOVER: 23, RECVERR: 25 },
};
const PMTUDISC_DO = 2;

/**
 * A raw socket of the invoking user, whose IP header the kernel writes. Its packets so meet the host's rules with the
 * owner, protocol and addresses that those of a kernel socket have. It receives nothing until its filter is replaced.
 */
export function openRawIp(family: IpFamily, protocol: number, deviceName: string | undefined): number {
  const { level, HDRINCL, MTU_DISCOVER, RECVERR } = OPTIONS[family];
  const opened = asInvokingUser(() => openRawSocket(socketFamily(family), protocol));
  return settingUp(opened, (fd) => {
    addon().attachFilter(fd, assemble([DROP]));
    if (protocol === IPPROTO_RAW) setIntegerOption(fd, level, HDRINCL, 0);
    setIntegerOption(fd, level, MTU_DISCOVER, PMTUDISC_DO);
    // Without this the kernel keeps quiet about a packet that a queue dropped.
    setIntegerOption(fd, level, RECVERR, 1);
    bindToDevice(fd, deviceName);
    return fd;
  });
}

/** The two ends of a packet, as socket addresses that are refilled for each use. */
export class Way {
  readonly to: Buffer;
  readonly from: Buffer;
  readonly #deviceOf: (own: IpAddress) => number;

  constructor(family: IpFamily, deviceOf: (own: IpAddress) => number) {
    this.to = socketAddress(family);
    this.from = socketAddress(family);
    this.#deviceOf = deviceOf;
  }

  /** @param source Left out, the kernel chooses. */
  set(destination: IpAddress, source: IpAddress | undefined): this {
    // A link-local address means nothing without its device (RFC 4007 §6).
    const zone = source?.family === 6 && isLinkLocal(source) ? this.#deviceOf(source) : 0;
    setSocketAddress(this.to, destination, zone);
    if (source) setSocketAddress(this.from, source, zone);
    else this.from.fill(0, 4);
    return this;
  }
}
