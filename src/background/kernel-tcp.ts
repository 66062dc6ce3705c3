import { addon } from '../link/linux/addon.ts';
import { parseTcpInfo, TCP_INFO_SIZE, type TcpInfo } from './tcp-info.ts';

// By the names of tcp(7).
const IPPROTO_TCP = 6;
const TCP_WINDOW_CLAMP = 10;
const TCP_INFO = 11;
const TCP_QUICKACK = 12;

/** A SYN's window is not scaled (RFC 7323 §2.2). */
const LARGEST_FIRST_WINDOW = 65535;
/**
 * This keeps the window's unit at 512 bytes. The kernel rounds up what is left of a window, so with a unit above a
 * segment, as on a host that is tuned for large buffers, the window would never come down.
 */
export const MAX_WINDOW = 0xffff * 512;

const scratch = Buffer.alloc(TCP_INFO_SIZE);

/** What an ordinary user may learn of a TCP socket, and do to it. */
export class KernelTcp {
  readonly #fd: number;

  constructor(fd: number) {
    this.#fd = fd;
  }

  info(): TcpInfo {
    return parseTcpInfo(scratch, addon().getSocketOption(this.#fd, IPPROTO_TCP, TCP_INFO, scratch));
  }

  unread(): number {
    return addon().unreadBytes(this.#fd);
  }

  /** Sends the ACK that is being delayed, if there is one. */
  acknowledge(): void {
    addon().setSocketOption(this.#fd, IPPROTO_TCP, TCP_QUICKACK, 1);
  }

  /**
   * Before connecting. The SYN's window is otherwise 64 KiB, which cannot be taken back. It follows the buffer's size,
   * and so would the window scale if the buffer stayed locked.
   */
  prepare(firstWindow: number): void {
    addon().setSocketOption(this.#fd, IPPROTO_TCP, TCP_WINDOW_CLAMP, MAX_WINDOW);
    // A buffer that cannot be unlocked is best left alone.
    if (firstWindow >= LARGEST_FIRST_WINDOW || !this.unfixBuffer()) return;
    this.fixBuffer(firstWindow);
    this.unfixBuffer();
  }

  /** Ends autotuning. */
  fixBuffer(bytes: number): void {
    addon().setSocketOption(this.#fd, addon().SOL_SOCKET, addon().SO_RCVBUF, bytes);
  }

  /** Returns false on a kernel that cannot. */
  unfixBuffer(): boolean {
    try {
      addon().setSocketOption(this.#fd, addon().SOL_SOCKET, addon().SO_BUF_LOCK, 0);
      return true;
    } catch {
      return false;
    }
  }

  /** Grows the buffer to hold so much data. SO_RCVBUF would stop at `rmem_max`, and end autotuning. */
  reserve(bytes: number): void {
    const { SOL_SOCKET, SO_RCVLOWAT } = addon();
    for (const mark of [bytes, 1]) addon().setSocketOption(this.#fd, SOL_SOCKET, SO_RCVLOWAT, mark);
  }

  /** Limits the windows advertised from now on. Autotuning overwrites the limit, so call this at each arrival. */
  clamp(window: number, info: TcpInfo): void {
    addon().getSocketOption(this.#fd, IPPROTO_TCP, TCP_WINDOW_CLAMP, scratch);
    const current = scratch.readInt32LE(0);
    // Kernels from before December 2023 take the window of the moment for a limit too: each call cancels growth, and
    // one at a zero window closes it for good.
    if (current === window || this.#mayBeClosed(current, info)) return;
    addon().setSocketOption(this.#fd, IPPROTO_TCP, TCP_WINDOW_CLAMP, window);
  }

  #mayBeClosed(clamp: number, { rcvWnd, mss }: TcpInfo): boolean {
    if (rcvWnd !== undefined) return rcvWnd === 0;
    // The test of __tcp_select_window, on kernels that keep half of the buffer for their own overhead.
    addon().getSocketOption(this.#fd, addon().SOL_SOCKET, addon().SO_MEMINFO, scratch);
    const [used, buffer] = [scratch.readUInt32LE(0), scratch.readUInt32LE(4)];
    return (buffer - used) / 2 < Math.min(clamp / 2, buffer / 32) + mss;
  }
}
