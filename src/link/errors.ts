import { constants } from 'node:os';
import type { IpAddress } from '../wire/address.ts';

type LinkErrorCode =
  | 'ERR_LINK_UNSUPPORTED'
  | 'ERR_LINK_PRIVILEGE'
  | 'ERR_LINK_OPTION'
  | 'ERR_LINK_BUSY'
  | 'ERR_LINK_NO_DEVICE'
  | 'ERR_LINK_GONE';

/** Why a link cannot open or go on. The message is one sentence for a person, and names the remedy. */
export class LinkError extends Error {
  override readonly name = 'LinkError';
  readonly code: LinkErrorCode;

  constructor(code: LinkErrorCode, message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
  }
}

/** Node's `code` for an error, such as `EPERM`, or '' if it has none. */
export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

export function isDenied(error: unknown): boolean {
  return codeOf(error) === 'EPERM' || codeOf(error) === 'EACCES';
}

/** An error shaped like those of Node's own system calls. `errno` is negative, as there. */
export function systemError(syscall: string, errno: number, detail?: string): NodeJS.ErrnoException {
  const code = Object.entries(constants.errno).find(([, value]) => value === -errno)?.[0] ?? `errno ${-errno}`;
  return Object.assign(new Error(`${syscall} ${code}${detail ? `: ${detail}` : ''}`), { code, errno, syscall });
}

/** What `connect` fails with where the link has no way to a peer. */
export function unreachable(message: string, cause?: unknown): Error {
  const code = codeOf(cause) === 'EHOSTUNREACH' ? 'EHOSTUNREACH' : 'ENETUNREACH';
  return Object.assign(new Error(message, { cause }), { code });
}

/** What `connect` fails with where a kernel socket could go on, but raw packets would take another way. */
export class UnfollowableRule extends Error {
  readonly code = 'ENOTSUP';
  /** A clause, such as "a routing rule selects by port". */
  readonly reason: string;

  constructor(peer: IpAddress, port: number, reason: string) {
    super(
      `Nothing is sent to ${peer} port ${port}, since ${reason}, which raw sockets cannot follow: use a kernel socket.`,
    );
    this.reason = reason;
  }
}
