import { Socket } from 'node:net';
import type { BackgroundInfo } from '../tcp/rledbat/types.ts';

/** A snapshot of a kernel socket. */
export interface SocketInfo {
  /** Null unless the socket is being steered. */
  readonly background: BackgroundInfo | null;
}

export class BackgroundSocket extends Socket {
  info(): SocketInfo {
    return { background: null };
  }
}
