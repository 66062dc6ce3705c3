import { NO_BYTES } from '../wire/segment.ts';

/** One IP packet on its way in, `buffer[start, end)`. A link fills the same object for each, so nobody may keep it. */
export class InboundPacket {
  /** The bytes must stay unchanged until `endBatch` has returned. */
  buffer: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  /** The kernel vouches for the transport checksum, or left it unfinished on purpose. */
  checksumTrusted = false;
  /** The size of each segment that a merged packet stands for; otherwise 0. */
  segmentSize = 0;
  /** Milliseconds for which the packet has waited, as far as the link knows. */
  age = 0;
  /** The buffer holds this packet alone, and the link will not use it again. */
  handedOver = false;

  /** Starts the next packet, of which nothing is known but its bytes. */
  reset(buffer: Buffer, start = 0, end = buffer.length): this {
    this.buffer = buffer;
    this.start = start;
    this.end = end;
    this.checksumTrusted = false;
    this.segmentSize = 0;
    this.age = 0;
    this.handedOver = false;
    return this;
  }
}
