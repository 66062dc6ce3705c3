import { ethernet, hostInterface, tun } from '../../link/index.ts';
import type { Link } from '../../stack/public-link.ts';
import { Failure, parseFlag } from './failure.ts';
import type { LinkFlags } from './flags.ts';
import { wholeNumber } from './settings.ts';

export type DefaultLink = 'tun' | 'hostInterface';

export const TUN_DEFAULTS = { name: 'ebb0', subnet: '10.99.0.', address: ['10.99.0.2'], hostAddress: ['10.99.0.1/24'] };

/** The link that the flags ask for, and the stack's addresses on it. */
export function chooseLink(flags: LinkFlags, fallback: DefaultLink): { link: Link; address?: string[] } {
  const { interface: name, address, gateway } = flags;
  const common = { mtu: parseFlag('--mtu', flags.mtu, wholeNumber(576, 65535)), offload: flags.offload };
  if (name !== undefined && address) return { link: ethernet({ name, gateway, ...common }), address };
  if (gateway)
    throw new Failure('usage', '--gateway is for an address of our own on a LAN; add --interface and --address.');
  if (flags.tun !== undefined || flags.hostAddress || (name === undefined && fallback === 'tun')) {
    const own = address ?? TUN_DEFAULTS.address;
    // With an address elsewhere, the device is one that the user has set up or will.
    const usual = own.some((each) => each.startsWith(TUN_DEFAULTS.subnet));
    const hostAddress = flags.hostAddress ?? (usual ? TUN_DEFAULTS.hostAddress : undefined);
    return { link: tun({ name: flags.tun ?? TUN_DEFAULTS.name, hostAddress, ...common }), address: own };
  }
  if (address) throw new Failure('usage', '--address needs a link to be on; add --tun or --interface.');
  return { link: hostInterface({ name, ...common, unshielded: flags.unshielded, direct: flags.direct }) };
}
