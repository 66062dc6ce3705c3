import type { HostLink } from '../../src/stack/addresses.ts';
import type { Environment } from '../../src/stack/environment.ts';
import { Host, type HostOptions } from '../../src/stack/host.ts';
import { InboundPacket } from '../../src/stack/inbound-packet.ts';
import type { OutboundPacket } from '../../src/stack/link.ts';
import type { Connection } from '../../src/tcp/connection.ts';
import type { ConnectionUser, TcpErrorCode } from '../../src/tcp/context.ts';
import { resolveSettings, type TcpOptions } from '../../src/tcp/options.ts';
import type { IpFamily } from '../../src/wire/address.ts';
import { ACK, type Segment, SYN } from '../../src/wire/segment.ts';
import { address, decodeTcp, type Route, tcpPacket } from './packets.ts';

/** The way from the peer to the host, in each family. */
export const INBOUND: Record<IpFamily, Route> = {
  4: { source: address('192.0.2.1'), destination: address('192.0.2.2') },
  6: { source: address('2001:db8::1'), destination: address('2001:db8::2') },
};
export const PORT = 80;
export const PEER_PORT = 40_000;
export const PEER_ISS = 5000;

export class RecordingUser implements ConnectionUser {
  readonly chunks: Buffer[] = [];
  connected = false;
  ended = false;
  closed: TcpErrorCode | 'cleanly' | undefined;

  get text(): string {
    return Buffer.concat(this.chunks).toString();
  }
  onConnect(): void {
    this.connected = true;
  }
  onData(chunk: Buffer): boolean {
    this.chunks.push(chunk);
    return true;
  }
  onEnd(): void {
    this.ended = true;
  }
  onWritable(): void {}
  onClose(error: TcpErrorCode | undefined): void {
    this.closed = error ?? 'cleanly';
  }
}

interface Accepted {
  connection: Connection;
  user: RecordingUser;
}

export interface BareHostOptions extends Omit<HostOptions, 'link' | 'environment'> {
  link?: Partial<HostLink>;
  family?: IpFamily;
  seed?: number;
}

/** A host in virtual time with nothing at the other end of its link: whole IP packets go in and come out. */
export class BareHost implements Environment {
  readonly host: Host;
  readonly link: { -readonly [Key in keyof HostLink]: HostLink[Key] };
  readonly route: Route;
  readonly accepted: Accepted[] = [];
  time = 1000;
  alarm = Infinity;
  busy = false;
  /** Packets that the link takes before it reports itself full. */
  room = Infinity;
  #sent: Buffer[] = [];
  #deferred = false;
  #random: number;

  constructor(options: BareHostOptions = {}) {
    this.#random = options.seed ?? 1;
    this.route = INBOUND[options.family ?? 4];
    this.link = {
      addresses: [INBOUND[4].destination, INBOUND[6].destination],
      mtu: 1500,
      offload: false,
      sharesAddress: false,
      send: (packet) => this.#send(packet),
      ...options.link,
    };
    this.host = new Host({ ...options, link: this.link, environment: this });
  }

  now(): number {
    return this.time;
  }
  fillRandom(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length; at++) {
      this.#random = (Math.imul(this.#random, 1_664_525) + 1_013_904_223) | 0;
      bytes[at] = this.#random >>> 24;
    }
  }
  setAlarm(deadline: number): void {
    this.alarm = deadline;
  }
  defer(): void {
    this.#deferred = true;
  }
  setBusy(busy: boolean): void {
    this.busy = busy;
  }

  get drops() {
    return this.host.stats().drops;
  }

  /** Runs what the host has deferred. */
  settle(): void {
    while (this.#deferred) {
      this.#deferred = false;
      this.host.endBatch();
    }
  }

  advance(milliseconds: number): void {
    const until = this.time + milliseconds;
    for (this.settle(); this.alarm <= until; this.settle()) {
      this.time = Math.max(this.time, this.alarm);
      this.alarm = Infinity;
      this.host.runTimers();
    }
    this.time = until;
  }

  /** Delivers one batch. As on a real link, the packets lie inside a larger buffer that is overwritten afterwards. */
  deliver(...packets: Buffer[]): void {
    const buffer = Buffer.concat([Buffer.alloc(3), ...packets]);
    let at = 3;
    for (const { length } of packets) {
      this.host.receive(new InboundPacket().reset(buffer, at, at + length));
      at += length;
    }
    try {
      this.host.endBatch();
    } finally {
      buffer.fill(0xee);
    }
  }

  /** A packet from the peer. */
  packet(fields: Partial<Segment>): Buffer {
    return tcpPacket(this.route, { sourcePort: PEER_PORT, destinationPort: PORT, window: 65_535, ...fields });
  }

  /** Delivers one segment, and returns all that the host has sent since the last look. */
  exchange(fields: Partial<Segment>): Segment[] {
    this.deliver(this.packet(fields));
    return this.segments();
  }

  packets(): Buffer[] {
    this.settle();
    const packets = this.#sent;
    this.#sent = [];
    return packets;
  }

  segments(): Segment[] {
    return this.packets().map((packet) => decodeTcp(packet, this.link.offload));
  }

  listen(options: TcpOptions & { backlog?: number } = {}) {
    return this.host.listen({ port: PORT, backlog: options.backlog }, resolveSettings(options), (connection) => {
      this.accepted.push(watch(connection));
    });
  }

  connect(options: TcpOptions & { localPort?: number } = {}): Accepted {
    const to = { remoteAddress: this.route.source, remotePort: PEER_PORT, localPort: options.localPort };
    return watch(this.host.connect(to, resolveSettings(options)));
  }

  /** Completes a handshake with the listener. `next` has the fields of the peer's next segment. */
  handshake(syn: Partial<Segment> = {}): Accepted & { next: Partial<Segment> & { seq: number; ack: number } } {
    const { sourcePort = PEER_PORT, seq = PEER_ISS, tsval = 0 } = syn;
    const synAck = only(this.exchange({ flags: SYN, mss: 1460, ...syn, seq }));
    const timestamps = { hasTimestamps: synAck.hasTimestamps, tsval, tsecr: synAck.tsval };
    const next = { sourcePort, seq: (seq + 1) >>> 0, ack: (synAck.seq + 1) >>> 0, flags: ACK, ...timestamps };
    const before = this.accepted.length;
    this.exchange(next);
    return { ...only(this.accepted.slice(before)), next };
  }

  #send({ header, headerLength, payload, payloadStart, payloadLength }: OutboundPacket): boolean {
    const data = payload.subarray(payloadStart, payloadStart + payloadLength);
    this.#sent.push(Buffer.concat([header.subarray(0, headerLength), data]));
    return --this.room > 0;
  }
}

function watch(connection: Connection): Accepted {
  const user = new RecordingUser();
  connection.user = user;
  return { connection, user };
}

export function only<T>(items: T[]): T {
  if (items.length !== 1) throw new Error(`Expected one item, found ${items.length}`);
  return items[0] as T;
}
