import type { InterfaceAddress } from '../stack/link.ts';
import { IpAddress } from '../wire/address.ts';

/** An address, and the subnet around it. */
export type Prefix = Required<InterfaceAddress>;

/** Parses `10.99.0.1`, `10.99.0.1/24` or `fd00::1/64`. */
export function parseInterfaceAddress(text: unknown): InterfaceAddress | undefined {
  const [, host = '', length] = (typeof text === 'string' && /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim())) || [];
  const address = IpAddress.parse(host);
  if (address === undefined || Number(length ?? 0) > address.byteLength * 8) return undefined;
  return length === undefined ? { address } : { address, prefixLength: Number(length) };
}

/** A prefix that was left out is taken to be that of the usual subnet. */
export function withPrefix({ address, prefixLength }: InterfaceAddress): Prefix {
  return { address, prefixLength: prefixLength ?? (address.family === 4 ? 24 : 64) };
}

export function formatPrefix({ address, prefixLength }: Prefix): string {
  return `${address}/${prefixLength}`;
}

export function inPrefix(address: IpAddress, { address: base, prefixLength: length }: Prefix): boolean {
  const agree = (difference: number, bits: number) => Math.clz32(difference) >= Math.min(bits, 32);
  return (
    address.family === base.family &&
    agree(address.w0 ^ base.w0, length) &&
    agree(address.w1 ^ base.w1, length - 32) &&
    agree(address.w2 ^ base.w2, length - 64) &&
    agree(address.w3 ^ base.w3, length - 96)
  );
}
