export const FIN = 0x01;
export const SYN = 0x02;
export const RST = 0x04;
export const PSH = 0x08;
export const ACK = 0x10;
export const URG = 0x20;
export const ECE = 0x40;
export const CWR = 0x80;

/** The ECN field of the IP header (RFC 3168 §5). */
export const NOT_ECT = 0;
export const ECT0 = 2;
export const CE = 3;

/** The value of `mss` and `windowScale` in a segment without that option. */
export const ABSENT = -1;

export const NO_BYTES = Buffer.alloc(0);

/**
 * The fields of a TCP segment (RFC 9293 §3.1), as unsigned values straight off the wire.
 * One instance is refilled for every packet, so nothing may keep a reference to it.
 */
export class Segment {
  sourcePort = 0;
  destinationPort = 0;
  seq = 0;
  ack = 0;
  flags = 0;
  /** Not yet scaled. */
  window = 0;

  mss = ABSENT;
  windowScale = ABSENT;
  sackPermitted = false;
  hasTimestamps = false;
  tsval = 0;
  tsecr = 0;
  sackBlocks = 0;
  /** The left and right edge of each SACK block in turn. */
  readonly sackEdges = new Uint32Array(8);

  /** The data is `payloadLength` bytes of this buffer, from `payloadStart`. */
  payload: Buffer = NO_BYTES;
  payloadStart = 0;
  payloadLength = 0;
  /** Nobody will write to that buffer again, so the data need not be copied out of it. */
  mayKeepPayload = false;
  /** Where the data stands for several segments on the wire (offload), the size of each; otherwise 0. */
  segmentSize = 0;

  /** The ECN field of the IP packet around the segment. */
  ecn = NOT_ECT;

  /** SEG.LEN: the sequence space that the segment occupies, counting SYN and FIN. */
  get length(): number {
    return this.payloadLength + (this.flags & FIN) + ((this.flags & SYN) >> 1);
  }

  has(flag: number): boolean {
    return (this.flags & flag) !== 0;
  }

  /** Starts over as a segment with these control fields, no options and no data. */
  reset(seq: number, ack: number, flags: number): this {
    this.seq = seq;
    this.ack = ack;
    this.flags = flags;
    this.window = 0;
    this.mss = ABSENT;
    this.windowScale = ABSENT;
    this.sackPermitted = false;
    this.hasTimestamps = false;
    this.sackBlocks = 0;
    this.payload = NO_BYTES;
    this.payloadStart = 0;
    this.payloadLength = 0;
    this.mayKeepPayload = false;
    this.segmentSize = 0;
    this.ecn = NOT_ECT;
    return this;
  }
}
