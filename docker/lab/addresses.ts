type Family = 4 | 6;

/**
 * One Docker network holds three subnets, with the router between them. Two networks would not do: Docker's firewall
 * drops whatever crosses an internal network with an address from outside it. The first quarter is left to Docker.
 */
const SUBNETS = { near: 1, far: 2, tun: 3 };

const HOSTS = {
  nearRouter: ['near', 1],
  subjectKernel: ['near', 2],
  ownAddress: ['near', 3],
  farRouter: ['far', 1],
  peer: ['far', 2],
  tunKernel: ['tun', 1],
  tunStack: ['tun', 2],
} as const;

export type HostName = keyof typeof HOSTS;

export class Addresses {
  readonly #v4: string;
  readonly #v6: string;

  /** @param slot 0 to 255: tells this lab's network from another's on the same engine. */
  constructor(slot: number) {
    this.#v4 = `10.213.${slot}`;
    this.#v6 = `fd00:ebb:${slot + 1}`;
  }

  network(family: Family): string {
    return family === 4 ? `${this.#v4}.0/24` : `${this.#v6}::/64`;
  }

  subnet(name: keyof typeof SUBNETS, family: Family): string {
    return `${this.#address(name, 0, family)}/${prefixLength(family)}`;
  }

  of(host: HostName, family: Family): string {
    const [subnet, number] = HOSTS[host];
    return this.#address(subnet, number, family);
  }

  withPrefix(host: HostName, family: Family): string {
    return `${this.of(host, family)}/${prefixLength(family)}`;
  }

  #address(subnet: keyof typeof SUBNETS, number: number, family: Family): string {
    return family === 4 ? `${this.#v4}.${SUBNETS[subnet] * 64 + number}` : `${this.#v6}::${SUBNETS[subnet]}:${number}`;
  }
}

function prefixLength(family: Family): number {
  return family === 4 ? 26 : 112;
}

/** An address as it stands before `:port`. */
export function bracketed(address: string): string {
  return address.includes(':') ? `[${address}]` : address;
}
