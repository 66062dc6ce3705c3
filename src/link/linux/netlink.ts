import { constants } from 'node:os';
import { systemError } from '../errors.ts';
import { addon, READABLE, RECORD } from './addon.ts';
import { SOCK_RAW, uint32 } from './sockets.ts';

// Message framing of netlink(7). What the messages mean is in rtnetlink.ts and ipsec.ts.

const AF_NETLINK = 16;
const NETLINK_ROUTE = 0;
const HEADER_LENGTH = 16;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const NLM_F_REQUEST = 0x1;
const NLM_F_ACK = 0x4;
export const NLM_F_DUMP = 0x300;
/** Marks a dump that may lack entries, because the list changed meanwhile. */
const NLM_F_DUMP_INTR = 0x10;
const MOST_ATTEMPTS = 8;
const LARGEST_DATAGRAM = 32 * 1024;
const MOST_NOTICES_AT_ONCE = 1024;

export type Attribute = readonly [type: number, value: Buffer];

export interface Message {
  readonly type: number;
  readonly body: Buffer;
}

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

function* split(datagram: Buffer): Generator<Message & { flags: number }> {
  for (let at = 0; at + HEADER_LENGTH <= datagram.length; ) {
    const length = Math.max(datagram.readUInt32LE(at), HEADER_LENGTH);
    const body = datagram.subarray(at + HEADER_LENGTH, at + length);
    yield { type: datagram.readUInt16LE(at + 4), flags: datagram.readUInt16LE(at + 6), body };
    at += align(length);
  }
}

/** For requests or for notices, not both. It stays with the network namespace in which it was made. */
export class NetlinkSocket {
  readonly fd: number;
  readonly #buffer = Buffer.allocUnsafeSlow(LARGEST_DATAGRAM);
  readonly #record = new Int32Array(RECORD.size);
  #onNotices: ((messages: Message[], lost: boolean) => void) | undefined;

  constructor(protocol = NETLINK_ROUTE) {
    this.fd = addon().socket(AF_NETLINK, SOCK_RAW, protocol);
  }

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
    for (let datagram = this.#read(); datagram !== 0; datagram = this.#read()) {
      if (typeof datagram === 'number') throw systemError('netlink', datagram);
      for (const { type, flags, body } of split(datagram)) {
        if (type !== NLMSG_ERROR && type !== NLMSG_DONE) replies.push(body);
        else if (body.readInt32LE(0) < 0) throw systemError('netlink', body.readInt32LE(0));
        interrupted ||= (flags & NLM_F_DUMP_INTR) !== 0;
      }
    }
    return { replies, interrupted };
  }

  /** Joins multicast groups, given as a bit mask. Keeps nothing alive. */
  subscribe(groups: number, onNotices: (messages: Message[], lost: boolean) => void): void {
    this.#onNotices = onNotices;
    addon().bind(this.fd, Buffer.concat([uint32(AF_NETLINK), uint32(0), uint32(groups)]));
    addon().watch(this.fd, (events) => {
      // An overflow stops the polling.
      if (events < 0) addon().poll(this.fd, READABLE);
      this.catchUp();
    });
    addon().poll(this.fd, READABLE);
  }

  /** Passes on the notices that wait, without a turn of the event loop. */
  catchUp(): void {
    const messages: Message[] = [];
    let lost = false;
    for (let left = MOST_NOTICES_AT_ONCE; left > 0; left--) {
      const datagram = this.#read();
      if (datagram === -constants.errno.ENOBUFS) lost = true;
      else if (typeof datagram === 'number') break;
      else messages.push(...split(datagram));
    }
    if (lost || messages.length > 0) this.#onNotices?.(messages, lost);
  }

  close(): void {
    addon().close(this.fd);
  }

  /** A datagram, or else 0 or a negative errno. */
  #read(): Buffer | number {
    const count = addon().receiveBatch(this.fd, this.#buffer, this.#record, LARGEST_DATAGRAM);
    return count > 0 ? Buffer.from(this.#buffer.subarray(0, Math.max(this.#record[RECORD.length] ?? 0, 0))) : count;
  }
}
