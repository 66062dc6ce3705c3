import { constants } from 'node:os';
import type { LinkEvents } from '../../stack/link.ts';
import { codeOf, isDenied, LinkError, systemError } from '../errors.ts';
import { addon } from './addon.ts';
import { type PacketEvents, PacketIo, type Reception } from './packet-io.ts';
import { SOCK_RAW, setBufferSize, setIntegerOption, settingUp, uint32 } from './sockets.ts';

// Packet sockets, by the names of packet(7).

const AF_PACKET = 17;
const SOL_PACKET = 263;
const PACKET_ADD_MEMBERSHIP = 1;
const PACKET_AUXDATA = 8;
const PACKET_VNET_HDR = 15;
const PACKET_MR = { multicast: 0, unicast: 3 };
export const ETH_P_ALL = 3;

/** Holds what arrives while the process pauses. The kernel charges only for what is queued. */
export const RECEIVE_BUFFER = 32 * 1024 * 1024;
/** Less than a device's usual queue of 1000 packets, so that a sender is held back before packets are dropped. */
export const SEND_BUFFER = 512 * 1024;
/** Asking for the count of drops takes a system call, so a busy socket asks only after this many batches. */
const BATCHES_BETWEEN_COUNTS = 16;

function rawSocketsDenied(cause: unknown): LinkError {
  return new LinkError(
    'ERR_LINK_PRIVILEGE',
    'Raw sockets need CAP_NET_RAW: use sudo (in a container, "--cap-add NET_RAW"), or see "ebbtcp doctor".',
    cause,
  );
}

export function openRawSocket(family: number, protocol: number): number {
  try {
    return addon().socket(family, SOCK_RAW, protocol);
  } catch (error) {
    throw isDenied(error) ? rawSocketsDenied(error) : error;
  }
}

/** A `sockaddr_ll`. */
export function linkAddress(etherType: number, deviceIndex: number): Buffer {
  const address = Buffer.alloc(20);
  address.writeUInt16LE(AF_PACKET, 0);
  address.writeUInt16BE(etherType, 2);
  address.writeUInt32LE(deviceIndex, 4);
  return address;
}

interface PacketSocketOptions extends Pick<Reception, 'accept'> {
  readonly etherType: number;
  /** 0 for every device. */
  readonly deviceIndex: number;
  readonly filter: Buffer;
}

/** Receives whole frames, merged ones too, with the state of their checksums and their time of arrival. */
export function openPacketSocket(
  options: PacketSocketOptions,
  events: PacketEvents & Pick<LinkEvents, 'warn'>,
): PacketIo {
  let batches = 0;
  const endBatch = () => {
    if (++batches % BATCHES_BETWEEN_COUNTS === 0 && !io.closed) {
      for (let drops = addon().packetDrops(io.fd); drops > 0; drops--) events.drop('linkQueueFull');
    }
    events.endBatch();
  };
  const failed = (errno: number) => {
    // The kernel says ENETDOWN once, and resumes when the device is up again. EINVAL is a packet that it cannot describe.
    if (errno === -constants.errno.EINVAL) events.drop('linkMalformed');
    else if (errno !== -constants.errno.ENETDOWN)
      events.warn(`Cannot receive (${codeOf(systemError('recvmsg', errno))}).`);
  };
  // With protocol 0 nothing arrives until the socket is bound, by when its filter is in place.
  const io: PacketIo = settingUp(openRawSocket(AF_PACKET, 0), (fd) => {
    addon().attachFilter(fd, options.filter);
    setIntegerOption(fd, SOL_PACKET, PACKET_VNET_HDR, 1);
    setIntegerOption(fd, SOL_PACKET, PACKET_AUXDATA, 1);
    setIntegerOption(fd, addon().SOL_SOCKET, addon().SO_TIMESTAMPNS, 1);
    setBufferSize(fd, 'receive', RECEIVE_BUFFER);
    setBufferSize(fd, 'send', SEND_BUFFER);
    addon().bind(fd, linkAddress(options.etherType, options.deviceIndex));
    const { receive, writable, drop } = events;
    const counting = {
      receive: receive.bind(events),
      writable: writable.bind(events),
      drop: drop.bind(events),
      endBatch,
    };
    return new PacketIo(fd, counting, { source: 'socket', virtio: true, accept: options.accept, failed });
  });
  return io;
}

/** Has the device take frames for one more address, for as long as the socket is open. */
export function receiveFramesFor(fd: number, deviceIndex: number, kind: keyof typeof PACKET_MR, mac: Buffer): void {
  const request = Buffer.concat([uint32(deviceIndex), uint32(PACKET_MR[kind] | (mac.length << 16)), mac], 16);
  addon().setOption(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, request);
}

/** Throws the sentence about privilege, before some later step can fail with a less helpful one. */
export function checkRawSockets(): void {
  addon().close(openRawSocket(AF_PACKET, 0));
}
