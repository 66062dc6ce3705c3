import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import { InboundPacket } from '../../stack/inbound-packet.ts';
import type { LinkEvents, OpenLink, OutboundPacket } from '../../stack/link.ts';
import { defineLink, type Link } from '../../stack/public-link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { complement, sum } from '../../wire/checksum.ts';
import { IPV4_HEADER_LENGTH } from '../../wire/ipv4.ts';
import { IPV6_HEADER_LENGTH } from '../../wire/ipv6.ts';
import { NO_BYTES } from '../../wire/segment.ts';
import { LinkError } from '../errors.ts';
import { joinPacket, MOST_WAITING_BYTES } from '../linux/packet-io.ts';
import { badOption, checkMtu, checkOptionNames, requireAddresses } from '../options.ts';

/** The stream is paused while this much waits to be delivered, which also bounds a batch. */
const MOST_ARRIVED_BYTES = 256 * 1024;
/** For the last packets to be written. */
const CLOSE_TIMEOUT = 1000;

export interface StreamLinkOptions {
  /** Default: 1500. */
  mtu?: number;
}

/**
 * Any duplex stream of IP packets, with no framing but the length in each header. Every packet gets a write of its
 * own; those that are read may be split or joined anywhere. Closing the stack closes the stream.
 */
export function streamLink(stream: Duplex, options: StreamLinkOptions = {}): Link {
  return defineLink(async (addresses, events) => {
    if (typeof stream?.write !== 'function' || typeof stream.pause !== 'function') {
      throw badOption('streamLink() takes a duplex stream: make one with Duplex.from({ readable, writable }).');
    }
    if (stream.destroyed || stream.writableEnded)
      throw badOption('The stream is already closed: give streamLink() an open one.');
    if (stream.readableEncoding)
      throw badOption('The stream yields text, and packets are bytes: do not call setEncoding().');
    checkOptionNames('streamLink', options, ['mtu']);
    checkMtu(options.mtu, addresses);
    requireAddresses('a stream', addresses, '10.99.0.2');
    return new StreamLink(
      stream,
      addresses.map(({ address }) => address),
      options.mtu ?? 1500,
      events,
    );
  });
}

/** The length of the packet at `at`; Infinity if its header is not all there yet; 0 if it is no IP header. */
function packetLength(bytes: Buffer, at: number): number {
  const first = bytes.readUInt8(at);
  const available = bytes.length - at;
  if (first >> 4 === 6) return available < 6 ? Infinity : IPV6_HEADER_LENGTH + bytes.readUInt16BE(at + 4);
  const headerLength = (first & 0xf) * 4;
  if (first >> 4 !== 4 || headerLength < IPV4_HEADER_LENGTH) return 0;
  if (available < headerLength) return Infinity;
  const length = bytes.readUInt16BE(at + 2);
  return length >= headerLength && complement(sum(bytes, at, at + headerLength)) === 0 ? length : 0;
}

class StreamLink implements OpenLink {
  readonly name = 'stream';
  readonly addresses: readonly IpAddress[];
  readonly mtu: number;
  readonly offload = false;
  readonly sharesAddress = false;
  readonly #stream: Duplex & { ref?(): void; unref?(): void };
  readonly #events: LinkEvents;
  readonly #inbound = new InboundPacket();
  /** Chunks wait for the next turn, since a stream may yield them from inside `send`. */
  #arrived: unknown[] = [];
  #arrivedBytes = 0;
  /** The start of a packet whose rest has not come. */
  #partial: Buffer = NO_BYTES;
  #delivering = false;
  #closed = false;

  constructor(stream: Duplex, addresses: readonly IpAddress[], mtu: number, events: LinkEvents) {
    this.addresses = addresses;
    this.mtu = mtu;
    this.#stream = stream;
    this.#events = events;
    this.setRef(false);
    stream.on('data', (chunk: unknown) => this.#onData(chunk));
    stream.on('drain', () => this.#closed || events.writable());
    for (const event of ['end', 'close', 'error']) stream.on(event, (cause: unknown) => this.#onEnd(cause));
    stream.resume();
  }

  send(packet: OutboundPacket): boolean {
    const stream = this.#stream;
    if (!stream.writable) return true;
    const waiting = stream.writableLength * (stream.writableObjectMode ? this.mtu : 1);
    if (waiting < MOST_WAITING_BYTES || !stream.writableNeedDrain) return stream.write(joinPacket(packet));
    this.#events.drop('linkQueueFull');
    return false;
  }

  drain(): void {
    if (this.#delivering || this.#closed || this.#arrived.length === 0) return;
    const chunks = this.#arrived;
    this.#arrived = [];
    this.#arrivedBytes = 0;
    this.#stream.resume();
    this.#delivering = true;
    try {
      for (const chunk of chunks) this.#deliver(chunk);
      this.#events.endBatch();
    } finally {
      this.#delivering = false;
    }
  }

  setRef(ref: boolean): void {
    if (!this.#closed) this.#stream[ref ? 'ref' : 'unref']?.();
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const stream = this.#stream;
    const timer = setTimeout(() => stream.destroy(), CLOSE_TIMEOUT);
    // A failure to write the last packets is packet loss like any other.
    await finished(stream.end(), { readable: false }).catch(() => {});
    clearTimeout(timer);
    stream.destroy();
  }

  #onData(chunk: unknown): void {
    if (this.#closed) return;
    if (this.#arrived.push(chunk) === 1) setImmediate(() => this.drain());
    this.#arrivedBytes += chunk instanceof Uint8Array ? chunk.length : this.mtu;
    if (this.#arrivedBytes >= MOST_ARRIVED_BYTES) this.#stream.pause();
  }

  #deliver(chunk: unknown): void {
    if (!(chunk instanceof Uint8Array)) {
      this.#events.drop('linkMalformed');
      return;
    }
    const bytes = this.#partial.length > 0 || !Buffer.isBuffer(chunk) ? Buffer.concat([this.#partial, chunk]) : chunk;
    this.#partial = NO_BYTES;
    for (let at = 0; at < bytes.length; ) {
      const length = packetLength(bytes, at);
      const whole = at + length <= bytes.length;
      if (length === 0 || !whole) {
        // After bad bytes, the start of the next chunk is the best guess at the start of a packet.
        if (length === 0 || this.#stream.readableObjectMode) this.#events.drop('linkMalformed');
        else this.#partial = bytes.subarray(at);
        return;
      }
      this.#events.receive(this.#inbound.reset(bytes, at, at + length));
      at += length;
    }
  }

  #onEnd(cause: unknown): void {
    // After the packets that came before the end.
    setImmediate(() => {
      if (this.#closed) return;
      this.#closed = true;
      this.#stream.destroy();
      const how = cause instanceof Error ? `failed (${cause.message})` : 'ended';
      const message = `The stream under the link ${how}: start a new stack on a new stream.`;
      this.#events.fail(new LinkError('ERR_LINK_GONE', message, cause instanceof Error ? cause : undefined));
    });
  }
}
