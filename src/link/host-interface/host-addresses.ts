import type { InterfaceAddress, LinkEvents } from '../../stack/link.ts';
import type { IpAddress } from '../../wire/address.ts';
import type { Device, Rtnetlink } from '../linux/rtnetlink.ts';

/** Milliseconds for which connections wait for their address to return. DHCP may probe it for 7 s (RFC 5227 §2.1.1). */
const GRACE = 10_000;

/** The host's addresses that a link may use. */
export class HostAddresses {
  list: readonly IpAddress[] = [];
  devices = new Map<number, Device>();
  readonly #kernel: Rtnetlink;
  readonly #deviceIndex: number;
  readonly #wanted: readonly InterfaceAddress[];
  readonly #events: Pick<LinkEvents, 'addressesChanged'>;
  #deviceIndices: readonly number[] = [];
  #grace: NodeJS.Timeout | undefined;

  /** @param deviceIndex The device or the VRF to which our sockets are bound, or 0. */
  constructor(kernel: Rtnetlink, deviceIndex: number, wanted: readonly InterfaceAddress[], events: LinkEvents) {
    this.#kernel = kernel;
    this.#deviceIndex = deviceIndex;
    this.#wanted = wanted;
    this.#events = events;
    this.refresh();
  }

  /** Our own instance of the address, if we have it. */
  own(address: IpAddress): IpAddress | undefined {
    return this.list.find((own) => own.equals(address));
  }

  /** Whether a connection's address is away, while the connection waits for it. */
  isAway(address: IpAddress): boolean {
    return this.#grace !== undefined && this.own(address) === undefined;
  }

  readonly deviceOf = (own: IpAddress): number =>
    this.#deviceIndices[this.list.findIndex((each) => each.equals(own))] ?? 0;

  refresh(): void {
    const before = this.list;
    const isWanted = (address: IpAddress) =>
      this.#wanted.length === 0 || this.#wanted.some((each) => each.address.equals(address));
    this.devices = new Map(this.#kernel.devices().map((device) => [device.index, device]));
    const usable = this.#kernel
      .addresses()
      .filter(({ address, deviceIndex }) => this.#reaches(deviceIndex) && isWanted(address));
    this.list = usable.map(({ address }) => this.own(address) ?? address);
    this.#deviceIndices = usable.map(({ deviceIndex }) => deviceIndex);
    if (before.every((address) => this.own(address))) return;
    clearTimeout(this.#grace);
    this.#grace = setTimeout(() => {
      this.#events.addressesChanged?.();
      this.#grace = undefined;
    }, GRACE).unref();
  }

  close(): void {
    clearTimeout(this.#grace);
  }

  /** A socket that is bound to nothing has no part in any VRF. */
  #reaches(index: number): boolean {
    const master = this.devices.get(index)?.master ?? 0;
    const vrf = [index, master].find((each) => this.devices.get(each)?.kind === 'vrf') ?? 0;
    return this.#deviceIndex === index || this.#deviceIndex === vrf;
  }
}
