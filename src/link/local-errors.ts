import { InboundPacket } from '../stack/inbound-packet.ts';
import type { LinkEvents, OutboundPacket } from '../stack/link.ts';
import { IpAddress } from '../wire/address.ts';
import { encodeIcmp, FRAGMENTATION_NEEDED, ICMP, type IcmpHeader, PACKET_TOO_BIG } from '../wire/icmp.ts';
import { ipHeaderLength, writeIp } from '../wire/ip.ts';
import { IpHeader } from '../wire/ip-header.ts';

const HOST_UNREACHABLE = { 4: 1, 6: 3 } as const;
const MOST_PENDING = 256;

/** Tells the stack why a packet could not leave, as a kernel does: with an ICMP error to itself. */
export class LocalErrors {
  readonly #events: Pick<LinkEvents, 'receive' | 'endBatch'>;
  readonly #pending: Buffer[] = [];
  readonly #inbound = new InboundPacket();

  constructor(events: Pick<LinkEvents, 'receive' | 'endBatch'>) {
    this.#events = events;
  }

  hostUnreachable(packet: OutboundPacket): void {
    const { family } = packet.destination;
    this.#report(packet, { type: ICMP[family].unreachable, code: HOST_UNREACHABLE[family], rest: 0 });
  }

  tooBig(packet: OutboundPacket, mtu: number): void {
    if (packet.destination.family === 6) this.#report(packet, { type: PACKET_TOO_BIG, code: 0, rest: mtu });
    else this.#report(packet, { type: ICMP[4].unreachable, code: FRAGMENTATION_NEEDED, rest: mtu });
  }

  close(): void {
    this.#pending.length = 0;
  }

  #report({ destination: source, header, headerLength }: OutboundPacket, icmp: IcmpHeader): void {
    if (this.#pending.length >= MOST_PENDING) return;
    const { family } = source;
    const destination = new IpAddress().read(family, header, family === 4 ? 12 : 8);
    const message = encodeIcmp(source, destination, icmp, header.subarray(0, headerLength));
    const packet = Buffer.concat([Buffer.alloc(ipHeaderLength(family)), message]);
    writeIp(
      packet,
      0,
      Object.assign(new IpHeader(), { source, destination, protocol: ICMP[family].protocol }),
      message.length,
    );
    // Not at once, since the stack is in the middle of sending.
    if (this.#pending.push(packet) === 1) setImmediate(() => this.#deliver());
  }

  #deliver(): void {
    const packets = this.#pending.splice(0);
    for (const packet of packets) this.#events.receive(this.#inbound.reset(packet));
    if (packets.length > 0) this.#events.endBatch();
  }
}
