import type { Flow, InterfaceAddress, LinkEvents, OutboundPacket } from '../../stack/link.ts';
import { IpAddress, type IpFamily } from '../../wire/address.ts';
import { ipHeaderLength } from '../../wire/ip.ts';
import { MAX_IP_LENGTH, PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { codeOf, isDenied, UnfollowableRule, unreachable } from '../errors.ts';
import { addon } from '../linux/addon.ts';
import { checkMtuFits, deviceGone, requireDevice } from '../linux/devices.ts';
import { openRawIp, Way } from '../linux/raw-ip.ts';
import { type Device, LOOPBACK_INDEX, Rtnetlink, watchDevices } from '../linux/rtnetlink.ts';
import { IPPROTO_RAW, scopeOf } from '../linux/sockets.ts';
import { type Trial, tryConnecting } from '../linux/trial-connection.ts';
import { badOption, checkMtu } from '../options.ts';
import type { Hop } from './direct.ts';
import { HostAddresses } from './host-addresses.ts';
import { HostRules, type Visible } from './host-rules.ts';
import { ReservedPorts } from './reserved-ports.ts';

const USUAL_MTU = 1500;

export interface SharingOptions {
  /** Use this interface or VRF alone. Default: whichever the host's routes choose for each peer. */
  name?: string;
  /** A limit below the MTU of the interface. */
  mtu?: number;
}

/**
 * The part of a link that borrows the host's addresses and ports, and keeps to its rules: a packet leaves only where a
 * kernel socket of the invoking user would have sent it. Subclasses move the packets.
 */
export abstract class SharedAddressLink {
  readonly name: string;
  readonly sharesAddress = true;
  /** The interface that the user named. */
  protected readonly device: Device | undefined;
  protected readonly ports: ReservedPorts;
  /** For each family that the kernel has, a socket that it routes as it does the link's packets. */
  protected readonly rawSockets = new Map<IpFamily, number>();
  protected closed = false;
  /** Last in, first out. */
  readonly #toClose: { close(): void }[] = [];
  readonly #kernel: Rtnetlink;
  readonly #rules: HostRules;
  readonly #own: HostAddresses;
  readonly #wanted: readonly InterfaceAddress[];
  readonly #visible: Visible;
  readonly #mtuLimit: number;
  readonly #events: LinkEvents;
  readonly #ways: Record<IpFamily, Way>;
  readonly #source = new IpAddress();
  readonly #logged = new Set<string>();

  /** @param wanted Narrows the link to some of the host's addresses. */
  constructor(
    { name, mtu }: SharingOptions,
    visible: Visible,
    wanted: readonly InterfaceAddress[],
    events: LinkEvents,
  ) {
    this.name = name ?? 'host';
    this.#wanted = wanted;
    this.#visible = visible;
    this.#mtuLimit = mtu ?? MAX_IP_LENGTH;
    this.#events = events;
    try {
      checkMtu(mtu, wanted);
      this.#kernel = this.owning(new Rtnetlink());
      this.device = name === undefined ? undefined : requireDevice(this.#kernel, name);
      if (this.device) checkMtuFits(mtu, this.device);
      // Under "ip vrf exec", every socket is born bound to the VRF.
      const scope = scopeOf(this.#openRawSockets());
      const deviceIndex = scope.deviceName ? requireDevice(this.#kernel, scope.deviceName).index : 0;
      this.owning(watchDevices(() => this.#onChange()));
      this.#own = this.owning(new HostAddresses(this.#kernel, deviceIndex, wanted, events));
      this.#ways = { 4: new Way(4, this.#own.deviceOf), 6: new Way(6, this.#own.deviceOf) };
      this.#checkAddresses();
      this.#rules = this.owning(new HostRules(this.#kernel, { ...scope, deviceIndex }, visible));
      this.ports = this.owning(new ReservedPorts(name));
    } catch (error) {
      this.#closeAll();
      throw error;
    }
  }

  get addresses(): readonly IpAddress[] {
    return this.#own.list;
  }

  /** Where no interface was named this is only the usual value, and `mtuFor` knows better. */
  get mtu(): number {
    return Math.min(this.#own.devices.get(this.device?.index ?? 0)?.mtu ?? USUAL_MTU, this.#mtuLimit);
  }

  mtuFor(destination: IpAddress, source?: IpAddress): number {
    const mtu = this.#routeMtu(destination, source);
    return mtu > 0 ? Math.min(mtu, this.#mtuLimit) : this.mtu;
  }

  sourceFor(destination: IpAddress, port: number): IpAddress {
    const { device } = this;
    if (device && device.index !== LOOPBACK_INDEX && device.kind !== 'vrf' && this.#isThisMachine(destination)) {
      throw unreachable(`${destination} is this machine, which ${device.name} does not lead to: name no interface.`);
    }
    const source = this.#tryConnecting(destination, port)?.source ?? this.#preferredSource(destination, port);
    // The notice of a new address may still be waiting to be read.
    if (source && !this.#own.own(source) && this.#wanted.length === 0) this.#own.refresh();
    const own =
      (source && this.#own.own(source)) ??
      this.#wanted.find(({ address }) => address.family === destination.family && this.#own.own(address))?.address;
    if (own === undefined)
      throw unreachable(
        `Reaching ${destination} takes an IPv${destination.family} address, and ${this.#where} has none to use.`,
      );
    // An address that the program chose counts as one that a socket is bound to.
    if (!source?.equals(own)) return own;
    const objection = this.#rules.objectionToSource({
      localAddress: own,
      remoteAddress: destination,
      remotePort: port,
    });
    if (objection !== undefined) throw new UnfollowableRule(destination, port, objection);
    return own;
  }

  connecting(flow: Flow): void {
    const { localAddress, remoteAddress, remotePort } = flow;
    const trial = this.#tryConnecting(remoteAddress, remotePort, localAddress);
    const objection = this.#rules.objectionToOpening(flow, trial, () => this.#routeMtu(remoteAddress, localAddress));
    if (objection !== undefined) throw new UnfollowableRule(remoteAddress, remotePort, objection);
  }

  reservePort(port: number): number {
    return this.ports.reserve(port);
  }

  releasePort(port: number): void {
    this.ports.release(port);
  }

  async close(): Promise<void> {
    this.#closeAll();
  }

  /** Closes `part` with the link. */
  protected owning<T extends { close(): void }>(part: T): T {
    this.#toClose.push(part);
    return part;
  }

  /** Valid until the next call. */
  protected way(destination: IpAddress, source: IpAddress | undefined): Way {
    return this.#ways[destination.family].set(destination, source);
  }

  /** Undefined unless the host would put the packets on an Ethernet as they are. */
  protected hopTo(destination: IpAddress, source: IpAddress): Hop | undefined {
    try {
      const { deviceIndex, gateway } = this.#rules.route(destination, { localAddress: source });
      const { mac: own, mtu } = this.#own.devices.get(deviceIndex) ?? {};
      // A route that carries less than its device may be one that encrypts or encapsulates.
      if (own === undefined || mtu !== this.#routeMtu(destination, source)) return undefined;
      const neighbour = this.#kernel.neighbour(deviceIndex, gateway ?? destination);
      return neighbour && { deviceIndex, own, neighbour: neighbour.mac, stale: neighbour.stale, mtu };
    } catch {
      return undefined;
    }
  }

  /** The packet's source, valid until the next call; or undefined, and a drop, if the packet must not leave. */
  protected clearedSource({ destination, header }: OutboundPacket): IpAddress | undefined {
    const { family } = destination;
    const source = this.#source.read(family, header, family === 4 ? 12 : 8);
    if (this.#own.isAway(source)) {
      this.#events.drop('linkDown');
      return undefined;
    }
    if (!this.#rules.mayObject) return source;
    const tcp = ipHeaderLength(family);
    const [localPort, remotePort] = [header.readUInt16BE(tcp), header.readUInt16BE(tcp + 2)];
    const objection = this.#rules.objection({
      localAddress: source,
      localPort,
      remoteAddress: destination,
      remotePort,
    });
    if (objection === undefined) return source;
    this.#events.drop('linkSendFailed');
    if (!this.#logged.has(objection)) {
      this.#logged.add(objection);
      this.#events.warn(new UnfollowableRule(destination, remotePort, objection).message);
    }
    return undefined;
  }

  get #where(): string {
    return this.device?.name ?? 'this host';
  }

  /** Returns the one for IPv4. */
  #openRawSockets(): number {
    const open = (family: IpFamily) => {
      const fd = openRawIp(family, this.#visible === 'destination' ? IPPROTO_RAW : PROTOCOL_TCP, this.device?.name);
      this.rawSockets.set(family, fd);
      return fd;
    };
    this.owning({
      close: () => {
        for (const fd of this.rawSockets.values()) addon().close(fd);
        this.rawSockets.clear();
      },
    });
    try {
      open(6);
    } catch (error) {
      if (codeOf(error) !== 'EAFNOSUPPORT') throw error;
    }
    return open(4);
  }

  #closeAll(): void {
    this.closed = true;
    for (const part of this.#toClose.splice(0).reverse()) part.close();
  }

  /** Not above 0 where the packets have no route. */
  #routeMtu(destination: IpAddress, source: IpAddress | undefined): number {
    const fd = this.rawSockets.get(destination.family);
    const { to, from } = this.way(destination, this.#visible === 'destination' ? undefined : source);
    return fd === undefined ? 0 : addon().probeMtu(fd, to, from);
  }

  #isThisMachine(remoteAddress: IpAddress): boolean {
    try {
      return this.#kernel.route(remoteAddress).deviceIndex === LOOPBACK_INDEX;
    } catch {
      return false;
    }
  }

  #tryConnecting(destination: IpAddress, port: number, source?: IpAddress): Trial | undefined {
    try {
      return tryConnecting(destination.family, this.way(destination, source), port, this.device?.name);
    } catch (error) {
      throw this.#refusal(destination, port, error);
    }
  }

  #preferredSource(remoteAddress: IpAddress, remotePort: number): IpAddress | undefined {
    try {
      return this.#rules.route(remoteAddress, { remotePort }).source;
    } catch (error) {
      throw this.#refusal(remoteAddress, remotePort, error);
    }
  }

  /** What `connect` fails with where a kernel socket would fail with `cause`. */
  #refusal(destination: IpAddress, port: number, cause: unknown): Error {
    if (!isDenied(cause)) {
      const message = `There is no route to ${destination} from ${this.#where}: check "ip route get ${destination}".`;
      return unreachable(message, cause);
    }
    const message = `This host forbids connections to ${destination} port ${port}: check "ip rule" and "ip xfrm policy".`;
    return Object.assign(new Error(message, { cause }), { code: codeOf(cause) });
  }

  #checkAddresses(): void {
    const foreign = this.#wanted.find(({ address }) => !this.#own.own(address));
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
    this.#own.refresh();
    if (this.device === undefined || this.#own.devices.has(this.device.index)) return;
    void this.close();
    this.#events.fail(deviceGone(this.name));
  }
}
