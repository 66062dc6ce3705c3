import type { OutboundPacket } from '../../stack/link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { addressKey } from '../../wire/ip.ts';
import { joinPacket } from '../linux/packet-io.ts';

// The constants of RFC 4861 §10. Linux uses the same for ARP.
export const RETRANS_TIMER = 1000;
const REACHABLE_TIME = 30_000;
const DELAY_FIRST_PROBE_TIME = 5000;
const MAX_SOLICIT = 3;

const MOST_UNRESOLVED = 256;
/** For each neighbour. The newest packet stays whatever its size. */
const MOST_WAITING_PACKETS = 128;
const MOST_WAITING_BYTES = 16 * 1024;

interface NeighbourActions {
  /** Asks who has the address: the station `mac`, or everyone. */
  solicit(address: IpAddress, mac: Buffer | undefined): void;
  transmit(packet: OutboundPacket, mac: Buffer): void;
  /** @param unreachable Nobody answered, as opposed to there being no room to wait. */
  discard(packet: OutboundPacket, unreachable: boolean): void;
}

interface Neighbour {
  readonly address: IpAddress;
  /** Undefined while INCOMPLETE. */
  mac: Buffer | undefined;
  /** REACHABLE until this time, and STALE after. */
  reachableUntil: number;
  /** When to solicit next: finite while INCOMPLETE, DELAY or PROBE. */
  probeAt: number;
  probes: number;
  readonly waiting: OutboundPacket[];
  waitingBytes: number;
}

/** What a packet says about a neighbour. */
export interface Evidence {
  /** It answers our solicitation, which proves that both directions work. */
  readonly solicited: boolean;
  /** It may replace an address that is already known. */
  readonly override: boolean;
  /** It is worth an entry even if we have none, since we are about to reply. */
  readonly create: boolean;
}

const sizeOf = (packet: OutboundPacket) => packet.headerLength + packet.payloadLength;

/** The neighbour cache of both families, with unreachability detection (RFC 4861 §7.2, §7.3). Time is handed in. */
export class Neighbours {
  readonly #actions: NeighbourActions;
  readonly #limit: number;
  readonly #gateways: readonly IpAddress[];
  /** Apart, so that asking for addresses that nobody has cannot push out those that work. Least used first. */
  readonly #resolved = new Map<number | string, Neighbour>();
  readonly #unresolved = new Map<number | string, Neighbour>();
  #lastUsed: Neighbour | undefined;

  /** @param gateways These always get an entry, and are never pushed out. */
  constructor(limit: number, gateways: readonly IpAddress[], actions: NeighbourActions) {
    this.#gateways = gateways;
    this.#limit = limit;
    this.#actions = actions;
  }

  get size(): number {
    return this.#resolved.size + this.#unresolved.size;
  }

  send(nextHop: IpAddress, packet: OutboundPacket, now: number): void {
    const neighbour = this.#lastUsed?.address.equals(nextHop)
      ? this.#lastUsed
      : this.#resolved.get(addressKey(nextHop));
    if (neighbour?.mac === undefined) {
      this.#resolve(nextHop, packet, now);
      return;
    }
    if (neighbour !== this.#lastUsed) this.#keep(neighbour);
    this.#lastUsed = neighbour;
    if (now >= neighbour.reachableUntil && neighbour.probeAt === Infinity)
      neighbour.probeAt = now + DELAY_FIRST_PROBE_TIME;
    this.#actions.transmit(packet, neighbour.mac);
  }

  /** @param claimed Undefined for an advertisement that leaves the link-layer address out. */
  learn(address: IpAddress, claimed: Buffer | undefined, evidence: Evidence, now: number): void {
    const key = addressKey(address);
    const neighbour =
      this.#resolved.get(key) ?? this.#unresolved.get(key) ?? (evidence.create ? create(address) : undefined);
    const mac = claimed ?? neighbour?.mac;
    if (neighbour === undefined || mac === undefined) return;
    const changed = neighbour.mac === undefined || !neighbour.mac.equals(mac);
    if (changed && neighbour.mac !== undefined && !evidence.override) {
      neighbour.reachableUntil = 0;
      return;
    }
    if (changed || evidence.solicited) {
      Object.assign(neighbour, {
        mac,
        reachableUntil: evidence.solicited ? now + REACHABLE_TIME : 0,
        probeAt: Infinity,
        probes: 0,
      });
    }
    this.#unresolved.delete(key);
    this.#keep(neighbour);
    neighbour.waitingBytes = 0;
    for (const packet of neighbour.waiting.splice(0)) this.#actions.transmit(packet, mac);
  }

  /** To be called a few times in each `RETRANS_TIMER`. */
  tick(now: number): void {
    for (const table of [this.#unresolved, this.#resolved]) {
      for (const neighbour of table.values()) {
        if (now < neighbour.probeAt) continue;
        if (neighbour.probes < MAX_SOLICIT) this.#solicit(neighbour, now);
        else this.#remove(table, neighbour, true);
      }
    }
  }

  #resolve(address: IpAddress, packet: OutboundPacket, now: number): void {
    let neighbour = this.#unresolved.get(addressKey(address));
    if (neighbour === undefined) {
      if (!this.#makeRoomToAsk(address)) {
        this.#actions.discard(packet, false);
        return;
      }
      neighbour = create(address);
      this.#unresolved.set(addressKey(address), neighbour);
      this.#solicit(neighbour, now);
    }
    const { waiting } = neighbour;
    waiting.push(copyOf(packet));
    neighbour.waitingBytes += sizeOf(packet);
    // §7.2.2: the newest replaces the oldest.
    while (
      waiting.length > MOST_WAITING_PACKETS ||
      (waiting.length > 1 && neighbour.waitingBytes > MOST_WAITING_BYTES)
    ) {
      const oldest = waiting.shift() as OutboundPacket;
      neighbour.waitingBytes -= sizeOf(oldest);
      this.#actions.discard(oldest, false);
    }
  }

  /** Only an entry whose first question went unanswered gives way, which bounds the rate of broadcasts. */
  #makeRoomToAsk(address: IpAddress): boolean {
    if (this.#unresolved.size < MOST_UNRESOLVED || this.#isGateway(address)) return true;
    const oldest = this.#oldestIn(this.#unresolved);
    if (oldest === undefined || oldest.probes < 2) return false;
    this.#remove(this.#unresolved, oldest, false);
    return true;
  }

  /** Makes it the last to be pushed out. */
  #keep(neighbour: Neighbour): void {
    const key = addressKey(neighbour.address);
    this.#resolved.delete(key);
    const oldest = this.#resolved.size >= this.#limit ? this.#oldestIn(this.#resolved) : undefined;
    if (oldest !== undefined) this.#remove(this.#resolved, oldest, false);
    this.#resolved.set(key, neighbour);
  }

  #oldestIn(table: Map<number | string, Neighbour>): Neighbour | undefined {
    for (const neighbour of table.values()) if (!this.#isGateway(neighbour.address)) return neighbour;
    return undefined;
  }

  #isGateway(address: IpAddress): boolean {
    return this.#gateways.some((gateway) => gateway.equals(address));
  }

  #solicit(neighbour: Neighbour, now: number): void {
    neighbour.probes++;
    neighbour.probeAt = now + RETRANS_TIMER;
    this.#actions.solicit(neighbour.address, neighbour.mac);
  }

  #remove(table: Map<number | string, Neighbour>, neighbour: Neighbour, unreachable: boolean): void {
    table.delete(addressKey(neighbour.address));
    if (this.#lastUsed === neighbour) this.#lastUsed = undefined;
    for (const packet of neighbour.waiting) this.#actions.discard(packet, unreachable);
  }
}

function copyOf(packet: OutboundPacket): OutboundPacket {
  const { headerLength, payloadLength, checksumStart, segmentSize } = packet;
  const bytes = joinPacket(packet);
  const parts = { header: bytes, headerLength, payload: bytes, payloadStart: headerLength, payloadLength };
  return { ...parts, destination: packet.destination.clone(), checksumStart, segmentSize };
}

function create(address: IpAddress): Neighbour {
  return {
    address: address.clone(),
    mac: undefined,
    reachableUntil: 0,
    probeAt: Infinity,
    probes: 0,
    waiting: [],
    waitingBytes: 0,
  };
}
