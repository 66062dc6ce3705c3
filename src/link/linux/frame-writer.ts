import { constants } from 'node:os';
import type { LinkEvents, OutboundPacket } from '../../stack/link.ts';
import { MAX_IP_LENGTH } from '../../wire/ip-header.ts';
import type { PacketIo } from './packet-io.ts';
import { forEachSegment } from './segmentation.ts';
import { SendFailures } from './send-failures.ts';
import { isOffloaded, VIRTIO_HEADER_LENGTH, writeVirtioHeader } from './virtio.ts';

interface Framing {
  /** Whether the descriptor expects a virtio header. */
  readonly virtio: boolean;
  readonly offload: boolean;
  readonly linkHeaderLength: number;
}

/** Writes packets to a device, with offload for as long as the kernel takes it. */
export class FrameWriter {
  offload: boolean;
  /** False once the kernel has found no memory in large enough pieces for a packet of over 64 KiB. */
  takesBigPackets = true;
  /** Goes in front of each packet. The owner fills it in. */
  readonly linkHeader: Buffer;
  /** Names the device, where the descriptor is bound to none. */
  address: Buffer | undefined;
  readonly #name: string;
  readonly #io: PacketIo;
  readonly #events: LinkEvents;
  readonly #failures: SendFailures;
  readonly #virtio: boolean;
  readonly #prefix: Buffer | undefined;

  constructor(name: string, io: PacketIo, events: LinkEvents, { virtio, offload, linkHeaderLength }: Framing) {
    const prefix = Buffer.alloc((virtio ? VIRTIO_HEADER_LENGTH : 0) + linkHeaderLength);
    this.offload = offload;
    this.linkHeader = prefix.subarray(prefix.length - linkHeaderLength);
    this.#name = name;
    this.#io = io;
    this.#events = events;
    this.#failures = new SendFailures(name, events);
    this.#virtio = virtio;
    this.#prefix = prefix.length > 0 ? prefix : undefined;
    io.onLateRefusal = (status) => {
      if (status === -constants.errno.EINVAL && this.offload) this.#stopOffloading();
    };
  }

  /** As `OpenLink.send`. */
  send(packet: OutboundPacket): boolean {
    if (isOffloaded(packet) && !this.offload) this.#sendInSegments(packet);
    else {
      const status = this.#write(packet);
      if (status === -constants.errno.EINVAL && isOffloaded(packet)) this.#fallBack(packet);
      else if (status === -constants.errno.ENOBUFS && packet.payloadLength > MAX_IP_LENGTH) {
        this.takesBigPackets = false;
        this.#sendInSegments(packet);
      } else this.#failures.check(status);
    }
    return !this.#io.blocked;
  }

  #write(packet: OutboundPacket): number {
    if (this.#virtio && this.#prefix) writeVirtioHeader(this.#prefix, packet, this.linkHeader.length);
    return this.#io.write(this.address, this.#prefix, packet);
  }

  #fallBack(packet: OutboundPacket): void {
    this.#stopOffloading();
    this.#sendInSegments(packet);
  }

  #stopOffloading(): void {
    this.offload = false;
    this.#events.warn(
      `The kernel refused an offloaded packet on ${this.#name} (EINVAL), so plain packets are sent from now on.`,
    );
  }

  #sendInSegments(packet: OutboundPacket): void {
    forEachSegment(packet, (segment) => this.#failures.check(this.#write(segment)));
  }
}
