import { codeOf } from '../../link/errors.ts';
import { codedError } from '../../net/errors.ts';

/** A message that is not HTTP, or whose end cannot be told. */
export class Malformed extends Error {
  /** What a request with this fault is answered with. */
  readonly status: number;

  constructor(message: string, status = 400) {
    super(message);
    this.status = status;
  }
}

export function cutShort(): Error {
  return codedError('ECONNRESET', 'the connection ended before the message did');
}

/** The stack gives its own account, with the remedy, as the cause. An error for several addresses has no message. */
export function reasonOf(error: Error): string {
  const { message, cause } = error;
  return cause instanceof Error && cause.message !== message
    ? `${message}: ${cause.message}`
    : message || codeOf(error);
}

/** A TLS handshake that failed. */
export class HandshakeError extends Error {
  declare readonly cause: Error;

  constructor(cause: Error) {
    super(cause.message, { cause });
  }
}

/** The upstream proxy could not be reached, or would not connect us. */
export class ProxyError extends Error {
  readonly remedy: string;

  constructor(problem: string, remedy: string) {
    super(problem);
    this.remedy = remedy;
  }
}
