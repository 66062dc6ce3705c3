import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { codeOf, LinkError } from '../errors.ts';

/** Events of `poll`. */
export const READABLE = 1;
export const WRITABLE = 2;

/** A batch describes each packet with one record of these fields. The last two are 0 after `readBatch`. */
export const RECORD = { start: 0, length: 1, networkOffset: 2, ageMicroseconds: 3, size: 4 } as const;

/**
 * The system calls in native/. Descriptors are non-blocking, belong to the thread that opened them, and close with it.
 * A function that returns a negative errno says so; the others throw errors with Node's `code` and `syscall`.
 */
export interface Addon {
  close(fd: number): void;
  /** Sets the callback of `poll`. A negative argument means an error on the descriptor, and that polling stopped. */
  watch(fd: number, callback: (events: number) => void): void;
  poll(fd: number, events: number): void;
  /** Whether polling keeps the process alive. It starts out not doing so. */
  setRef(fd: number, ref: boolean): void;

  /** Reads packets of up to `largest` bytes until either array is full. Returns their count, or a negative errno. */
  readBatch(fd: number, buffer: Buffer, records: Int32Array, largest: number): number;
  /**
   * The same for a socket, with what the kernel knows of each packet. One that exceeds `largest` goes into `spill` and
   * ends the batch; if it does not fit there either, its length is -1.
   */
  receiveBatch(fd: number, buffer: Buffer, records: Int32Array, largest: number, spill?: Buffer): number;
  /** The same for a raw IPv6 socket for TCP. It puts back the header that the kernel strips. */
  receiveIpv6Batch(fd: number, buffer: Buffer, records: Int32Array, largest: number, spill?: Buffer): number;
  /** Writes up to three parts as one packet. Returns 0, or a negative errno. */
  send(
    fd: number,
    socketAddress: Buffer | undefined,
    prefix: Buffer | undefined,
    header: Buffer,
    headerLength: number,
    payload: Buffer,
    payloadStart: number,
    payloadLength: number,
  ): number;

  /**
   * Sends up to 64 packets on a raw IP socket, each with the next header and the next `piece` bytes of the payload.
   * Returns how many went, or the first one's negative errno.
   */
  sendBurst(
    fd: number,
    to: Buffer,
    from: Buffer,
    trafficClass: number,
    headers: Buffer,
    headerLength: number,
    payload: Buffer,
    piece: number,
  ): number;
  /** The MTU that such packets would meet, or a negative errno. Sends nothing. */
  probeMtu(fd: number, to: Buffer, from: Buffer): number;
  /** Empties the socket's queue of errors. */
  clearErrors(fd: number): void;

  /** A user's groups, as an array of `gid_t`. Ids come as signed 32-bit integers. */
  groupsOf(uid: number, gid: number): Buffer;
  /** Calls `open` while what this thread opens belongs to that user. */
  asUser<T>(uid: number, gid: number, groups: Buffer, open: () => T): T;
  /** Keeps the programs that this thread starts from inheriting capabilities. Its own stay. */
  clearAmbient(): void;

  /** Creates the device, or attaches to it. The kernel replaces `%d` in a name with a free number. */
  openTun(name: string, virtioHeader: boolean): number;
  tunName(fd: number): string;
  setTunOffload(fd: number, on: boolean): void;

  socket(family: number, type: number, protocol: number): number;
  bind(fd: number, socketAddress: Buffer): void;
  /** Returns the port, which the kernel picks if the socket is not bound. */
  listen(fd: number): number;
  /** Returns the socket's own address, without waiting for the peer. */
  connect(fd: number, socketAddress: Buffer): Buffer;
  /** For the options that are no integer. */
  setOption(fd: number, level: number, name: number, value: Buffer): void;
  attachFilter(fd: number, program: Buffer): void;
  /** Packets that a packet socket had no room for, since the last call. */
  packetDrops(fd: number): number;
  /** Moves the calling thread into the network namespace at this path. */
  enterNetwork(path: string): void;

  /** These three take any socket, such as one of Node's. This one returns how much of `value` it filled. */
  getSocketOption(fd: number, level: number, name: number, value: Buffer): number;
  setSocketOption(fd: number, level: number, name: number, value: number): void;
  unreadBytes(fd: number): number;
  /** A set of sockets, which is readable once something has arrived on one, whether or not that was read since. */
  openEpoll(): number;
  /** The socket leaves the set by being closed. */
  epollAdd(set: number, fd: number): void;
  /** Lists the sockets with news since the last call, and returns their count. */
  epollTake(set: number, ready: Int32Array): number;

  readonly SOCK_STREAM: number;
  readonly SOL_SOCKET: number;
  readonly SO_BINDTODEVICE: number;
  readonly SO_BUF_LOCK: number;
  readonly SO_MARK: number;
  readonly SO_MEMINFO: number;
  readonly SO_PEERNAME: number;
  readonly SO_RCVBUF: number;
  readonly SO_RCVBUFFORCE: number;
  readonly SO_RCVLOWAT: number;
  readonly SO_REUSEADDR: number;
  readonly SO_SNDBUF: number;
  readonly SO_SNDBUFFORCE: number;
  readonly SO_TIMESTAMPNS: number;
}

let loaded: Addon | undefined;

/** Loads the addon at first use, so that the simulator runs without it. */
export function addon(): Addon {
  loaded ??= load();
  return loaded;
}

function load(): Addon {
  if (process.platform !== 'linux') {
    throw new LinkError(
      'ERR_LINK_UNSUPPORTED',
      `This link needs Linux, and this system is ${process.platform}: use a Linux machine or container, or the simulator ("ebbtcp sim"), which runs anywhere.`,
    );
  }
  const inPackage = (path: string) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
  try {
    const path = process.env.EBBTCP_ADDON || inPackage(`prebuilds/linux-${process.arch}/ebbtcp.node`);
    return createRequire(import.meta.url)(path);
  } catch (error) {
    const state = codeOf(error) === 'MODULE_NOT_FOUND' ? `is not built for ${process.arch}` : 'does not load here';
    throw new LinkError(
      'ERR_LINK_UNSUPPORTED',
      `The native addon ${state}: with a C compiler installed, run "node ${inPackage('native/build.js')}".`,
      error,
    );
  }
}
