import { systemError } from '../errors.ts';
import { addon, RECORD } from './addon.ts';
import { SOCK_RAW, uint32 } from './sockets.ts';

// Message framing of netlink(7). What the messages mean is in rtnetlink.ts.

const AF_NETLINK = 16;
const NETLINK_ROUTE = 0;
const HEADER_LENGTH = 16;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const NLM_F_REQUEST = 0x1;
const NLM_F_ACK = 0x4;
/** Marks a dump that may lack entries, because the list changed meanwhile. */
const NLM_F_DUMP_INTR = 0x10;
const MOST_ATTEMPTS = 8;
const LARGEST_DATAGRAM = 32 * 1024;

export type Attribute = readonly [type: number, value: Buffer];

const align = (length: number) => (length + 3) & ~3;

export function parseAttributes(message: Buffer, from: number): Map<number, Buffer> {
  const attributes = new Map<number, Buffer>();
  for (let at = from; at + 4 <= message.length; ) {
    const length = message.readUInt16LE(at);
    if (length < 4) break;
    attributes.set(message.readUInt16LE(at + 2) & 0x3fff, message.subarray(at + 4, at + length));
    at += align(length);
  }
  return attributes;
}

function encodeAttribute([type, value]: Attribute): Buffer {
  const bytes = Buffer.alloc(align(4 + value.length));
  bytes.writeUInt16LE(4 + value.length, 0);
  bytes.writeUInt16LE(type, 2);
  value.copy(bytes, 4);
  return bytes;
}

/** A routing socket. It stays with the network namespace in which it was made. */
export class NetlinkSocket {
  readonly fd = addon().socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE);
  readonly #buffer = Buffer.allocUnsafeSlow(LARGEST_DATAGRAM);
  readonly #record = new Int32Array(RECORD.size);

  /** Returns the body of each reply. The kernel answers within the system call, so this never waits. */
  request(type: number, flags: number, body: Buffer, attributes: readonly Attribute[] = []): Buffer[] {
    const message = Buffer.concat([Buffer.alloc(HEADER_LENGTH), body, ...attributes.map(encodeAttribute)]);
    message.writeUInt32LE(message.length, 0);
    message.writeUInt16LE(type, 4);
    message.writeUInt16LE(flags | NLM_F_REQUEST | NLM_F_ACK, 6);
    for (let attempt = 1; ; attempt++) {
      const { replies, interrupted } = this.#exchange(message);
      if (!interrupted || attempt === MOST_ATTEMPTS) return replies;
    }
  }

  #exchange(message: Buffer): { replies: Buffer[]; interrupted: boolean } {
    const status = addon().send(this.fd, undefined, undefined, message, message.length, message, 0, 0);
    if (status < 0) throw systemError('netlink', status);

    const replies: Buffer[] = [];
    let interrupted = false;
    for (let datagram = this.#read(); datagram !== undefined; datagram = this.#read()) {
      for (let at = 0; at + HEADER_LENGTH <= datagram.length; ) {
        const length = Math.max(datagram.readUInt32LE(at), HEADER_LENGTH);
        const replyType = datagram.readUInt16LE(at + 4);
        const reply = datagram.subarray(at + HEADER_LENGTH, at + length);
        if (replyType !== NLMSG_ERROR && replyType !== NLMSG_DONE) replies.push(reply);
        else if (reply.readInt32LE(0) < 0) throw systemError('netlink', reply.readInt32LE(0));
        interrupted ||= (datagram.readUInt16LE(at + 6) & NLM_F_DUMP_INTR) !== 0;
        at += align(length);
      }
    }
    return { replies, interrupted };
  }

  /** Joins multicast groups, given as a bit mask. */
  subscribe(groups: number): void {
    addon().bind(this.fd, Buffer.concat([uint32(AF_NETLINK), uint32(0), uint32(groups)]));
  }

  /** Throws away a bounded number of notifications. */
  discard(): void {
    for (let left = 1024; left > 0; left--) {
      if (addon().receiveBatch(this.fd, this.#buffer, this.#record, LARGEST_DATAGRAM) === 0) return;
    }
  }

  close(): void {
    addon().close(this.fd);
  }

  #read(): Buffer | undefined {
    const count = addon().receiveBatch(this.fd, this.#buffer, this.#record, LARGEST_DATAGRAM);
    if (count < 0) throw systemError('netlink', count);
    if (count === 0) return undefined;
    return Buffer.from(this.#buffer.subarray(0, Math.max(this.#record[RECORD.length] ?? 0, 0)));
  }
}
