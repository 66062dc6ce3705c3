import type { LinkEvents } from '../../stack/link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { ETHER_TYPE, ETHERNET_HEADER_LENGTH, multicastMac } from '../../wire/ethernet.ts';
import { PROTOCOL_ICMPV6 } from '../../wire/ip-header.ts';
import { ALL_NODES, solicitedNode } from '../../wire/ndp.ts';
import { addon } from '../linux/addon.ts';
import * as bpf from '../linux/bpf.ts';
import type { PacketEvents, PacketIo, Reception } from '../linux/packet-io.ts';
import { ETH_P_ALL, openPacketSocket, receiveFramesFor } from '../linux/packet-socket.ts';
import { AF_INET6, IPPROTO_IPV6, settingUp, uint32 } from '../linux/sockets.ts';
import type { EthernetSettings } from './settings.ts';

const PACKET_OUTGOING = 4;
const IPV6_JOIN_GROUP = 20;
const SOCK_DGRAM = 2;

/** Passes ARP, multicast ICMPv6, and what is addressed to us (for IPv6, judging by the last word). */
function addressFilter(addresses: readonly IpAddress[]): Buffer {
  const acceptOurs = (family: number) =>
    addresses
      .filter((address) => address.family === family)
      .map((address): bpf.Instruction => [bpf.IF_EQUAL, family === 4 ? address.w0 : address.w3, 'accept']);
  return bpf.assemble([
    [bpf.LOAD_WORD, bpf.PACKET_TYPE],
    [bpf.IF_EQUAL, PACKET_OUTGOING, 'drop'],
    [bpf.LOAD_WORD, bpf.VLAN_TAG_PRESENT],
    [bpf.IF_EQUAL, 0, undefined, 'drop'],
    [bpf.LOAD_HALF, 12],
    [bpf.IF_EQUAL, ETHER_TYPE.arp, 'accept'],
    [bpf.IF_EQUAL, ETHER_TYPE[6], 'ipv6'],
    [bpf.IF_EQUAL, ETHER_TYPE[4], undefined, 'drop'],
    [bpf.LOAD_WORD, ETHERNET_HEADER_LENGTH + 16],
    ...acceptOurs(4),
    bpf.DROP,
    'ipv6',
    [bpf.LOAD_WORD, ETHERNET_HEADER_LENGTH + 36],
    ...acceptOurs(6),
    [bpf.LOAD_BYTE, ETHERNET_HEADER_LENGTH + 6],
    [bpf.IF_EQUAL, PROTOCOL_ICMPV6, undefined, 'drop'],
    [bpf.LOAD_BYTE, ETHERNET_HEADER_LENGTH + 24],
    [bpf.IF_EQUAL, 0xff, 'accept'],
    'drop',
    bpf.DROP,
    'accept',
    bpf.ACCEPT,
  ]);
}

/** Has the kernel report the groups by MLD, without which a snooping switch would keep solicitations from us. */
function reportGroups(deviceIndex: number, groups: readonly IpAddress[]): number | undefined {
  try {
    return settingUp(addon().socket(AF_INET6, SOCK_DGRAM, 0), (fd) => {
      for (const group of groups) {
        const request = Buffer.concat([Buffer.alloc(16), uint32(deviceIndex)]);
        group.write(request, 0);
        addon().setOption(fd, IPPROTO_IPV6, IPV6_JOIN_GROUP, request);
      }
      return fd;
    });
  } catch {
    // The kernel has IPv6 switched off. Ours still works wherever multicast is flooded.
    return undefined;
  }
}

/** A packet socket that gets the frames of one station. All that it asks of the device is undone when it closes. */
export function openEthernetSocket(
  { device, prefixes, mac }: EthernetSettings,
  accept: Reception['accept'],
  events: PacketEvents & Pick<LinkEvents, 'warn'>,
): { io: PacketIo; close(): void } {
  const addresses = prefixes.map(({ address }) => address);
  const ipv6 = addresses.filter(({ family }) => family === 6);
  const groups = [...new Map(ipv6.map(solicitedNode).map((group) => [group.w3, group])).values()];
  const io = openPacketSocket(
    { etherType: ETH_P_ALL, deviceIndex: device.index, filter: addressFilter(addresses), accept },
    events,
  );
  try {
    if (!device.mac?.equals(mac)) receiveFramesFor(io.fd, device.index, 'unicast', mac);
    for (const group of [ALL_NODES, ...groups]) receiveFramesFor(io.fd, device.index, 'multicast', multicastMac(group));
  } catch (error) {
    io.close();
    throw error;
  }
  const reporter = groups.length > 0 ? reportGroups(device.index, groups) : undefined;
  const close = () => {
    io.close();
    if (reporter !== undefined) addon().close(reporter);
  };
  return { io, close };
}
