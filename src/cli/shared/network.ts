import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import type { ConnectOptions } from '../../apps/http/connect.ts';
import type { BackgroundInfo } from '../../tcp/rledbat/types.ts';

/** Whose TCP carries a command's connections. */
export interface Way {
  readonly tcp: 'stack' | 'kernel';
  /** Why it is not the stack, as a clause. */
  readonly reason?: string;
  /** False with --foreground, and where this host cannot hold a sender back. */
  readonly givesWay: boolean;
}

/** Either way's `info()` has more than this, and `get --json` prints it all. */
export type Connection = Socket & { info(): { readonly background: BackgroundInfo | null } };

/** What `get`, `proxy` and `run` connect through. */
export interface Network {
  readonly way: Way;
  connect(options: ConnectOptions): Connection;
  readonly logger: Logger;
  /** Aborts if the stack's link fails, with that error as its reason. */
  readonly linkLost: AbortSignal;
  /** Under sudo, becomes the invoking user for good. Call it before the first `connect`. */
  becomeUser(): void;
}

export function waySentence({ tcp, reason, givesWay }: Way): string {
  const whose = tcp === 'stack' ? "ebbtcp's own TCP stack" : "the kernel's sockets";
  return `Using ${whose}${reason ? ` (${reason})` : ''}, ${givesWay ? 'giving' : 'not giving'} way to other traffic.`;
}
