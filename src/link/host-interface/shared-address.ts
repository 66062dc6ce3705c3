import type { InterfaceAddress, LinkEvents } from '../../stack/link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { MAX_IP_LENGTH } from '../../wire/ip-header.ts';
import { unreachable } from '../errors.ts';
import { checkMtuFits, deviceGone, requireDevice } from '../linux/devices.ts';
import { type Device, LOOPBACK_INDEX, type Route, Rtnetlink } from '../linux/rtnetlink.ts';
import { badOption, checkMtu } from '../options.ts';
import { ReservedPorts } from './reserved-ports.ts';

const USUAL_MTU = 1500;

export interface SharingOptions {
  /** Use this interface alone. Default: whichever the host's routes choose for each peer. */
  name?: string;
  /** A limit below the MTU of the interface. */
  mtu?: number;
}

/** The part of a link that follows the host's addresses and routes, and borrows its ports. Subclasses move the packets. */
export abstract class SharedAddressLink {
  readonly name: string;
  readonly sharesAddress = true;
  addresses: readonly IpAddress[] = [];
  /** The interface that the user named. */
  protected readonly device: Device | undefined;
  protected readonly ports: ReservedPorts;
  protected closed = false;
  readonly #kernel = new Rtnetlink();
  readonly #wanted: readonly InterfaceAddress[];
  readonly #mtuLimit: number;
  readonly #events: LinkEvents;
  #mtus = new Map<number, number>();

  /** @param wanted Narrows the link to some of the host's addresses. */
  constructor({ name, mtu }: SharingOptions, wanted: readonly InterfaceAddress[], events: LinkEvents) {
    this.name = name ?? 'host';
    this.#wanted = wanted;
    this.#mtuLimit = mtu ?? MAX_IP_LENGTH;
    this.#events = events;
    try {
      checkMtu(mtu, wanted);
      this.device = name === undefined ? undefined : requireDevice(this.#kernel, name);
      if (this.device) checkMtuFits(mtu, this.device);
      this.#kernel.onChange(() => this.#onChange());
      this.#readConfiguration();
      this.#checkAddresses();
      this.ports = new ReservedPorts();
    } catch (error) {
      this.#kernel.close();
      throw error;
    }
  }

  /** Where no interface was named this is only the usual value, and `mtuFor` knows better. */
  get mtu(): number {
    return Math.min(this.#mtus.get(this.device?.index ?? 0) ?? USUAL_MTU, this.#mtuLimit);
  }

  mtuFor(destination: IpAddress): number {
    try {
      const { deviceIndex, mtu = MAX_IP_LENGTH } = this.#kernel.route(destination, this.device?.index);
      return Math.min(mtu, this.#mtus.get(deviceIndex) ?? USUAL_MTU, this.#mtuLimit);
    } catch {
      return this.mtu;
    }
  }

  sourceFor(destination: IpAddress): IpAddress {
    const { device } = this;
    if (device && device.index !== LOOPBACK_INDEX && this.#isThisMachine(destination)) {
      throw unreachable(`${destination} is this machine, which ${device.name} does not lead to: name no interface.`);
    }
    const { source } = this.#route(destination);
    // The notice of a new address may still be waiting to be read.
    if (source && !this.#own(source) && this.#wanted.length === 0) this.#readConfiguration();
    const own =
      (source && this.#own(source)) ??
      this.#wanted.find(({ address }) => address.family === destination.family && this.#own(address))?.address;
    if (own === undefined)
      throw unreachable(
        `Reaching ${destination} takes an IPv${destination.family} address, and ${this.#where} has none to use.`,
      );
    return own;
  }

  reservePort(port: number): number {
    return this.ports.reserve(port);
  }

  releasePort(port: number): void {
    this.ports.release(port);
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.closeSockets();
    this.ports.close();
    this.#kernel.close();
  }

  protected abstract closeSockets(): void;

  get #where(): string {
    return this.device?.name ?? 'this host';
  }

  #own(address: IpAddress): IpAddress | undefined {
    return this.addresses.find((own) => own.equals(address));
  }

  #isThisMachine(address: IpAddress): boolean {
    try {
      return this.#kernel.route(address).deviceIndex === LOOPBACK_INDEX;
    } catch {
      return false;
    }
  }

  #route(destination: IpAddress): Route {
    try {
      return this.#kernel.route(destination, this.device?.index);
    } catch (error) {
      throw unreachable(
        `There is no route to ${destination} from ${this.#where}: check "ip route get ${destination}".`,
        error,
      );
    }
  }

  #readConfiguration(): void {
    const isWanted = (address: IpAddress) =>
      this.#wanted.length === 0 || this.#wanted.some((each) => each.address.equals(address));
    this.#mtus = new Map(this.#kernel.devices().map(({ index, mtu }) => [index, mtu]));
    this.addresses = this.#kernel
      .addresses()
      .filter(({ address, deviceIndex }) => deviceIndex === (this.device?.index ?? deviceIndex) && isWanted(address))
      .map(({ address }) => this.#own(address) ?? address);
  }

  #checkAddresses(): void {
    const foreign = this.#wanted.find(({ address }) => !this.#own(address));
    if (foreign !== undefined) {
      throw badOption(
        `${foreign.address} is not an address of ${this.#where}: leave it out to share the host's, or use ethernet() for one of your own.`,
      );
    }
    if (this.device && this.addresses.length === 0) {
      throw badOption(
        `The interface ${this.name} has no address to share: choose another, or give the stack an address of its own.`,
      );
    }
  }

  #onChange(): void {
    const before = this.addresses;
    this.#readConfiguration();
    if (this.device && !this.#mtus.has(this.device.index)) {
      void this.close();
      this.#events.fail(deviceGone(this.name));
    } else if (before.length !== this.addresses.length || before.some((address) => !this.#own(address))) {
      this.#events.addressesChanged?.();
    }
  }
}
