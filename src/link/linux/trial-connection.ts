import { IpAddress, type IpFamily } from '../../wire/address.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { codeOf } from '../errors.ts';
import { asInvokingUser } from '../privileges.ts';
import { addon } from './addon.ts';
import type { Way } from './raw-ip.ts';
import {
  bindToDevice,
  IPPROTO_IP,
  IPPROTO_IPV6,
  readOption,
  type Scope,
  scopeOf,
  setIntegerOption,
  socketFamily,
} from './sockets.ts';

const IP_MTU = 14;
const IPV6_MTU = 24;
const IP_BIND_ADDRESS_NO_PORT = 24;
const TCP_FASTOPEN_CONNECT = 30;
const TCP_FASTOPEN_NO_COOKIE = 34;
/**
 * Fast Open is switched off or unknown, or the host is out of ports or files, or a link-local peer lacks its zone.
 * None of these is a verdict.
 */
const NO_VERDICT = ['ENOTSUP', 'EOPNOTSUPP', 'ENOPROTOOPT', 'EADDRNOTAVAIL', 'EMFILE', 'ENFILE', 'EINVAL'];

/** What became of a kernel socket on its way to a peer. */
export interface Trial extends Scope {
  readonly source: IpAddress;
  /** A program attached to the cgroup gave it another peer. */
  readonly redirected: boolean;
  readonly mtu: number;
}

/**
 * Connects a kernel socket of the invoking user, and closes it before it has sent anything: with Fast Open, the SYN
 * waits for the first write. By then routes, IPsec, cgroup programs and security modules have all had their say.
 * Throws the error that they gave; returns undefined where the trial cannot be made.
 */
export function tryConnecting(family: IpFamily, way: Way, port: number, deviceName?: string): Trial | undefined {
  const native = addon();
  const peer = Buffer.from(way.to);
  peer.writeUInt16BE(port, 2);
  let fd: number | undefined;
  try {
    fd = asInvokingUser(() => native.socket(socketFamily(family), native.SOCK_STREAM, 0));
    setIntegerOption(fd, PROTOCOL_TCP, TCP_FASTOPEN_CONNECT, 1);
    setIntegerOption(fd, PROTOCOL_TCP, TCP_FASTOPEN_NO_COOKIE, 1);
    setIntegerOption(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
    bindToDevice(fd, deviceName);
    native.bind(fd, way.from);
    const own = native.connect(fd, peer);
    // The last four bytes are padding, or a zone that the kernel may have filled in.
    const actual = readOption(fd, native.SOL_SOCKET, native.SO_PEERNAME, peer.length);
    return {
      ...scopeOf(fd),
      source: new IpAddress().read(family, own, family === 4 ? 4 : 8),
      redirected: !actual.subarray(0, -4).equals(peer.subarray(0, -4)),
      mtu: (family === 4
        ? readOption(fd, IPPROTO_IP, IP_MTU, 4)
        : readOption(fd, IPPROTO_IPV6, IPV6_MTU, 4)
      ).readUInt32LE(),
    };
  } catch (error) {
    if (NO_VERDICT.includes(codeOf(error))) return undefined;
    throw error;
  } finally {
    if (fd !== undefined) native.close(fd);
  }
}
