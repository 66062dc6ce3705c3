import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { inspect } from 'node:util';
import type { InterfaceAddress } from '../../stack/link.ts';
import { IpAddress } from '../../wire/address.ts';
import { isUnicastMac, MAC_LENGTH, parseMac } from '../../wire/ethernet.ts';
import { isLinkLocal, isUnicast } from '../../wire/ip.ts';
import { LinkError } from '../errors.ts';
import { checkMtuFits, requireDevice } from '../linux/devices.ts';
import { type Device, Rtnetlink } from '../linux/rtnetlink.ts';
import { badOption, checkMtu, checkOptionNames, listOf, requireAddresses } from '../options.ts';
import { inPrefix, type Prefix, withPrefix } from '../prefixes.ts';

/** Each takes an instruction of the socket filter, whose jumps are short. */
const MOST_ADDRESSES = 128;

export interface EthernetOptions {
  /** The interface, such as `eth0`. */
  name: string;
  /** The router for peers outside the stack's subnets. A list gives one for each family. */
  gateway?: string | readonly string[];
  /** The stack's hardware address. Default: one derived from its first IP address; on Wi-Fi and macvlan, the interface's. */
  mac?: string;
  /** A limit below the MTU of the interface. */
  mtu?: number;
  /** Whether the kernel or the card cuts up what is sent, and computes its checksums. Default: true. */
  offload?: boolean;
  /** How many neighbours are remembered. Default: 1024. */
  neighbours?: number;
}

export interface EthernetSettings {
  readonly device: Device;
  readonly prefixes: readonly Prefix[];
  readonly gateways: readonly IpAddress[];
  readonly mac: Buffer;
  readonly mtu: number | undefined;
  readonly offload: boolean;
  readonly neighbours: number;
}

/** Checks the options against each other and against the host, and fills in the defaults. */
export function resolveEthernetSettings(
  options: EthernetOptions,
  addresses: readonly InterfaceAddress[],
): EthernetSettings {
  checkOptionNames('ethernet', options, ['name', 'gateway', 'mac', 'mtu', 'offload', 'neighbours']);
  const { name, mtu, offload = true, neighbours = 1024 } = options;
  if (name === undefined) throw badOption("ethernet() needs the name of an interface, such as { name: 'eth0' }.");
  requireAddresses('Ethernet', addresses, '192.0.2.9/24');
  if (addresses.length > MOST_ADDRESSES)
    throw badOption(`Ethernet takes at most ${MOST_ADDRESSES} addresses: give fewer.`);
  checkMtu(mtu, addresses);
  if (!Number.isInteger(neighbours) || neighbours < 1) {
    throw badOption(`The option neighbours must be a whole number of at least 1, not ${inspect(neighbours)}.`);
  }
  const prefixes = addresses.map(withPrefix);
  const gateways = listOf(options.gateway).map((text) => parseGateway(text, prefixes));
  if (new Set(gateways.map(({ family }) => family)).size < gateways.length) {
    throw badOption('There can be only one gateway for IPv4 and one for IPv6: leave the others out.');
  }
  return Rtnetlink.use((kernel) => {
    const device = requireDevice(kernel, name);
    if (device.mac === undefined) {
      throw badOption(
        `${name} is not an Ethernet interface: give no address, and share the host's with hostInterface().`,
      );
    }
    checkMtuFits(mtu, device);
    const taken = kernel.addresses().find(({ address }) => prefixes.some((own) => own.address.equals(address)));
    if (taken !== undefined) {
      throw new LinkError(
        'ERR_LINK_BUSY',
        `The address ${taken.address} is this host's own: choose a free one, or give none to share the host's.`,
      );
    }
    const mac = options.mac === undefined ? defaultMac(device, device.mac, prefixes) : parseOwnMac(options.mac);
    return { device, prefixes, gateways, mac, mtu, offload, neighbours };
  });
}

export function isOnLink(address: IpAddress, prefixes: readonly Prefix[]): boolean {
  for (const prefix of prefixes) if (inPrefix(address, prefix)) return true;
  return isLinkLocal(address);
}

function parseGateway(text: unknown, prefixes: readonly Prefix[]): IpAddress {
  const gateway = typeof text === 'string' ? IpAddress.parse(text.trim()) : undefined;
  if (gateway === undefined || !isUnicast(gateway)) {
    throw badOption(`The gateway ${inspect(text)} is not valid: write it like 192.0.2.1 or fe80::1, with no prefix.`);
  }
  if (!prefixes.some(({ address }) => address.family === gateway.family) || !isOnLink(gateway, prefixes)) {
    throw badOption(
      `The gateway ${gateway} is in none of the stack's subnets: check it, and the prefix of the address.`,
    );
  }
  if (prefixes.some(({ address }) => address.equals(gateway))) {
    throw badOption(`The gateway ${gateway} is the stack's own address: give that of the router.`);
  }
  return gateway;
}

function parseOwnMac(text: string): Buffer {
  const mac = parseMac(String(text));
  if (mac !== undefined && isUnicastMac(mac)) return mac;
  throw badOption(`The hardware address ${inspect(text)} is not valid: write it like 02:00:5e:00:53:01.`);
}

/** With a hardware address of its own, the stack's packets are not the kernel's to forward or to refuse. */
function defaultMac({ name, kind }: Device, deviceMac: Buffer, prefixes: readonly Prefix[]): Buffer {
  // A Wi-Fi station and a macvlan device get frames for one address only.
  if (kind === 'macvlan' || existsSync(`/sys/class/net/${name}/phy80211`)) return deviceMac;
  // The same in every run, so that neighbours' caches stay right.
  const mac = createHash('sha256')
    .update(deviceMac)
    .update(String(prefixes[0]?.address))
    .digest()
    .subarray(0, MAC_LENGTH);
  mac[0] = 0x02; // locally administered, unicast
  return mac;
}
