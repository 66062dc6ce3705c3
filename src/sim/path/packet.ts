import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { CE, NOT_ECT } from '../../wire/segment.ts';

const POOLED_SIZE = 2048;
const POOL_LIMIT = 8192;
const pool: Packet[] = [];

/** An IP packet on its way. Whoever takes one off the path calls `release()`. */
export class Packet {
  readonly bytes: Buffer;
  length = 0;
  /** When it joined the queue; after that, when it arrives. */
  time = 0;
  corrupted = false;
  next: Packet | undefined = undefined;

  private constructor(capacity: number) {
    this.bytes = Buffer.allocUnsafeSlow(capacity);
  }

  /** A packet whose bytes are yet to be filled in. */
  static take(length: number): Packet {
    const packet = length > POOLED_SIZE ? new Packet(length) : (pool.pop() ?? new Packet(POOLED_SIZE));
    packet.length = length;
    packet.corrupted = false;
    return packet;
  }

  static copyOf(source: Buffer, start: number, end: number): Packet {
    const packet = Packet.take(end - start);
    source.copy(packet.bytes, 0, start, end);
    return packet;
  }

  release(): void {
    if (this.bytes.length === POOLED_SIZE && pool.length < POOL_LIMIT) pool.push(this);
  }

  get isIpv4(): boolean {
    return this.#byte(0) >> 4 === 4;
  }

  get ipHeaderLength(): number {
    return this.isIpv4 ? (this.#byte(0) & 0x0f) * 4 : 40;
  }

  get isTcp(): boolean {
    return this.#byte(this.isIpv4 ? 9 : 6) === PROTOCOL_TCP && this.length >= this.ipHeaderLength + 20;
  }

  /** Bytes of TCP data; 0 in any other packet. */
  get dataLength(): number {
    if (!this.isTcp) return 0;
    const tcp = this.ipHeaderLength;
    return this.length - tcp - (this.#byte(tcp + 12) >> 4) * 4;
  }

  /** Of a TCP packet. */
  get sourcePort(): number {
    return this.bytes.readUInt16BE(this.ipHeaderLength);
  }

  /** The same for all packets with the same addresses and TCP ports (FNV-1a). */
  get flowHash(): number {
    const [from, to] = this.isIpv4 ? [12, 20] : [8, 40];
    const ports = this.ipHeaderLength;
    let hash = 0x811c9dc5;
    for (let at = from; at < to; at++) hash = Math.imul(hash ^ this.#byte(at), 0x01000193);
    if (this.isTcp) for (let at = ports; at < ports + 4; at++) hash = Math.imul(hash ^ this.#byte(at), 0x01000193);
    return hash >>> 0;
  }

  /** Sets Congestion Experienced (RFC 3168 §5). Returns false if the packet is not ECN-capable. */
  mark(): boolean {
    const shift = this.isIpv4 ? 0 : 4;
    const before = this.bytes.readUInt16BE(0);
    if (((before >> shift) & CE) === NOT_ECT) return false;
    const after = before | (CE << shift);
    this.bytes.writeUInt16BE(after, 0);
    if (this.isIpv4) {
      // RFC 1624 §3: mend the header's checksum by the difference.
      const sum = (~this.bytes.readUInt16BE(10) & 0xffff) + (after - before);
      this.bytes.writeUInt16BE(~((sum & 0xffff) + (sum >> 16)) & 0xffff, 10);
    }
    return true;
  }

  #byte(at: number): number {
    return this.bytes[at] ?? 0;
  }
}

/** Packets in order of their `time`. */
export class PacketList {
  head: Packet | undefined = undefined;
  #tail: Packet | undefined = undefined;
  bytes = 0;

  add(packet: Packet): void {
    this.bytes += packet.length;
    let before = this.#tail;
    if (before !== undefined && before.time > packet.time) {
      before = undefined;
      for (let other = this.head; other !== undefined && other.time <= packet.time; other = other.next) before = other;
    }
    packet.next = before === undefined ? this.head : before.next;
    if (before === undefined) this.head = packet;
    else before.next = packet;
    if (packet.next === undefined) this.#tail = packet;
  }

  shift(): Packet | undefined {
    const packet = this.head;
    if (packet === undefined) return undefined;
    this.head = packet.next;
    if (this.head === undefined) this.#tail = undefined;
    packet.next = undefined;
    this.bytes -= packet.length;
    return packet;
  }
}
