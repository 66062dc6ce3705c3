import { constants } from 'node:os';
import { performance } from 'node:perf_hooks';
import { InboundPacket } from '../../stack/inbound-packet.ts';
import type { LinkEvents, OutboundPacket } from '../../stack/link.ts';
import { allocate, LARGE_BUFFER, LARGE_DATA } from '../../wire/large-buffers.ts';
import { NO_BYTES } from '../../wire/segment.ts';
import { addon, READABLE, RECORD, WRITABLE } from './addon.ts';
import { dropReason } from './send-failures.ts';
import { mergedSegmentSize, VIRTIO_HEADER_LENGTH, vouchesForChecksum } from './virtio.ts';

const { EAGAIN } = constants.errno;

/** With BIG TCP the kernel merges packets up to this size, in which no IP header can give the length. */
const LARGEST_MERGED = 512 * 1024 + 256;
/** A batch stays within the processor's cache, and gives the event loop back soon. */
const BATCH_LARGE_PACKETS = 5;
const BATCH_PACKETS = 64;
/** The small packet that ends each of a peer's writes does not end a run of large ones. */
const PATIENCE = 2;
/** Enough to empty a full device queue, yet a flood cannot hold timers off. */
const MOST_BATCHES_IN_DRAIN = 128;
/**
 * After sending this much, the event loop gets a turn. Otherwise a fast sender would leave its ACKs unread, and its
 * buffer would outgrow the processor's cache.
 */
const BYTES_PER_TURN = 512 * 1024;
/** What may wait here once the sender has been asked to stop. */
export const MOST_WAITING_BYTES = 1024 * 1024;

export type PacketEvents = Pick<LinkEvents, 'receive' | 'endBatch' | 'writable' | 'drop'>;
type PacketParts = Pick<OutboundPacket, 'header' | 'headerLength' | 'payload' | 'payloadStart' | 'payloadLength'>;

const READERS = { tun: 'readBatch', socket: 'receiveBatch', 'raw IPv6 socket': 'receiveIpv6Batch' } as const;

export interface Reception {
  readonly source: keyof typeof READERS;
  /** Whether a virtio header precedes each packet. */
  readonly virtio: boolean;
  /** Sees each packet first, and says whether the stack gets it. The link header is `buffer[frame, start)`. */
  accept?(buffer: Buffer, frame: number, start: number, end: number): boolean;
  /** A read failed with this negative errno. Reading goes on unless this closes the descriptor. */
  failed(errno: number): void;
}

/** One descriptor on the event loop: reads packets in batches, and holds writes back while the kernel is full. */
export class PacketIo {
  readonly fd: number;
  closed = false;
  /** Told the negative errno of a packet that was refused, and so lost, after it had waited. */
  onLateRefusal: ((errno: number) => void) | undefined;
  readonly #native = addon();
  readonly #events: PacketEvents;
  readonly #reception: Reception | undefined;
  readonly #buffer: Buffer;
  readonly #inbound = new InboundPacket();
  readonly #records = new Int32Array(BATCH_PACKETS * RECORD.size);
  /** Holds one packet, and is handed over with it if that is a large one. */
  #single: Buffer | undefined;
  /** Takes a packet that exceeds the usual largest, and then ends the batch. It uses no memory before that. */
  readonly #spill: Buffer;
  #spilled = false;
  /** Reads that may yet find no large packet before they go back to whole batches. */
  #patience = 0;
  #reading = false;
  #waiting: { length: number; send(): number }[] = [];
  #waitingBytes = 0;
  #sentThisTurn = 0;
  #nextTurn: NodeJS.Immediate | undefined;

  /** Takes over the descriptor. Without `reception` it only writes. */
  constructor(fd: number, events: PacketEvents, reception?: Reception) {
    this.fd = fd;
    this.#events = events;
    this.#reception = reception;
    this.#buffer = reception ? Buffer.allocUnsafeSlow(BATCH_LARGE_PACKETS * LARGE_BUFFER) : NO_BYTES;
    this.#spill = reception && reception.source !== 'tun' ? Buffer.allocUnsafeSlow(LARGEST_MERGED) : NO_BYTES;
    this.#native.watch(fd, (ready) => this.#onReady(ready));
    this.#poll();
  }

  /** Whether the sender should hold data back until `writable`. */
  get blocked(): boolean {
    return this.isFull || this.#nextTurn !== undefined;
  }

  /** Whether packets wait for the kernel, behind which a new one must wait too. */
  get isFull(): boolean {
    return this.#waiting.length > 0;
  }

  /** Returns 0 if the packet went out or waits its turn, and otherwise a negative errno. */
  write(address: Buffer | undefined, prefix: Buffer | undefined, parts: PacketParts): number {
    if (this.closed) return 0;
    const { header, headerLength, payload, payloadStart, payloadLength } = parts;
    const native = this.#native;
    if (!this.isFull) {
      this.noteSent(payloadLength);
      const status = native.send(this.fd, address, prefix, header, headerLength, payload, payloadStart, payloadLength);
      if (status !== -EAGAIN) return status;
    }
    return this.#holdCopy(address && Buffer.from(address), joinPacket(parts, prefix));
  }

  /** Counts data towards what may be sent in one turn of the event loop. */
  noteSent(bytes: number): void {
    this.#sentThisTurn += bytes;
    if (this.#sentThisTurn >= BYTES_PER_TURN) this.#nextTurn ??= setImmediate(this.#beginTurn);
  }

  /** Calls `send` once the kernel has room, and again for as long as it says EAGAIN. Returns as `write` does. */
  hold(length: number, send: () => number): number {
    if (this.#waitingBytes >= MOST_WAITING_BYTES) return -EAGAIN;
    this.#waitingBytes += length;
    if (this.#waiting.push({ length, send }) === 1) this.#poll();
    return 0;
  }

  drain(): void {
    let left = MOST_BATCHES_IN_DRAIN;
    while (left > 0 && this.#readBatch()) left--;
  }

  setRef(ref: boolean): void {
    if (!this.closed) this.#native.setRef(this.fd, ref);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#waiting = [];
    clearImmediate(this.#nextTurn);
    this.#native.close(this.fd);
  }

  #holdCopy(address: Buffer | undefined, bytes: Buffer): number {
    return this.hold(bytes.length, () =>
      this.#native.send(this.fd, address, undefined, bytes, bytes.length, NO_BYTES, 0, 0),
    );
  }

  readonly #beginTurn = (): void => {
    this.#nextTurn = undefined;
    this.#sentThisTurn = 0;
    if (!this.blocked) this.#events.writable();
  };

  #poll(): void {
    if (!this.closed) this.#native.poll(this.fd, (this.#reception ? READABLE : 0) | (this.isFull ? WRITABLE : 0));
  }

  #onReady(ready: number): void {
    // After an error the read below learns which one it was, and so clears it.
    if (ready < 0) this.#poll();
    if (ready < 0 || (ready & READABLE) !== 0) this.#readBatch();
    if (this.isFull && (ready < 0 || (ready & WRITABLE) !== 0)) this.#flush();
  }

  /** Returns whether there was anything. */
  #readBatch(): boolean {
    const reception = this.#reception;
    if (reception === undefined || this.closed || this.#reading) return false;
    this.#reading = true;
    this.#spilled = false;
    try {
      let count = this.#patience > 0 ? this.#readLargePackets(reception) : 0;
      if (this.#patience === 0 && !this.#spilled) count += this.#readInto(this.#buffer, reception);
      if (count > 0) this.#events.endBatch();
      return count > 0;
    } finally {
      this.#reading = false;
    }
  }

  /** Large packets come in runs. Read one to a buffer, their data reaches the program without being copied again. */
  #readLargePackets(reception: Reception): number {
    let count = 0;
    while (!this.#spilled && count < BATCH_LARGE_PACKETS) {
      this.#single ??= allocate(LARGE_BUFFER);
      if (this.#readInto(this.#single, reception) === 0) break;
      count++;
      // A small packet has kept the buffer, which must stay as it is until the batch ends.
      if (this.#single) break;
    }
    return count;
  }

  #readInto(buffer: Buffer, reception: Reception): number {
    if (this.closed) return 0;
    const count = this.#native[READERS[reception.source]](this.fd, buffer, this.#records, LARGE_BUFFER, this.#spill);
    if (count < 0) reception.failed(count);
    if (count <= 0) return 0;
    if (this.#patience > 0) this.#patience--;
    const readAt = count > 1 ? performance.now() : 0;
    for (let index = 0; index < count && !this.closed; index++) {
      // The time that the packets before it took is ours, not the network's.
      this.#deliver(reception, buffer, index * RECORD.size, index === 0 ? 0 : performance.now() - readAt);
    }
    return count;
  }

  #deliver(reception: Reception, batch: Buffer, record: number, sinceRead: number): void {
    const records = this.#records;
    const { virtio } = reception;
    const length = records[record + RECORD.length] as number;
    this.#spilled = length > LARGE_BUFFER;
    const buffer = this.#spilled ? this.#spill : batch;
    const first = records[record + RECORD.start] as number;
    const end = first + length;
    const large = length >= LARGE_DATA;
    const handedOver = large && buffer === this.#single;
    if (large) this.#patience = PATIENCE;
    if (handedOver) this.#single = undefined;
    const frame = virtio ? first + VIRTIO_HEADER_LENGTH : first;
    const start = frame + (records[record + RECORD.networkOffset] as number);
    if (start >= end) this.#events.drop('linkMalformed');
    else if (reception.accept === undefined || reception.accept(buffer, frame, start, end)) {
      const packet = this.#inbound.reset(buffer, start, end);
      packet.checksumTrusted = virtio && vouchesForChecksum(buffer, first);
      packet.segmentSize = virtio ? mergedSegmentSize(buffer, first) : 0;
      packet.age = sinceRead + (records[record + RECORD.ageMicroseconds] as number) / 1000;
      packet.handedOver = handedOver;
      this.#events.receive(packet);
    }
  }

  #flush(): void {
    let done = 0;
    for (const { length, send } of this.#waiting) {
      const status = send();
      if (status === -EAGAIN) break;
      if (status < 0) {
        this.#events.drop(dropReason(status));
        this.onLateRefusal?.(status);
      }
      this.#waitingBytes -= length;
      done++;
    }
    this.#waiting.splice(0, done);
    if (this.isFull) return;
    this.#poll();
    if (!this.blocked) this.#events.writable();
  }
}

/** A copy of the packet in one piece, for where it must outlive `send`. */
export function joinPacket(parts: PacketParts, prefix: Buffer = NO_BYTES): Buffer {
  const { header, headerLength, payload, payloadStart, payloadLength } = parts;
  return Buffer.concat([
    prefix,
    header.subarray(0, headerLength),
    payload.subarray(payloadStart, payloadStart + payloadLength),
  ]);
}
