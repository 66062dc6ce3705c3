import { constants } from 'node:os';
import { getSystemErrorMap, inspect } from 'node:util';

/** An error as `node:net` reports one from the kernel. */
export interface SystemError extends Error {
  code: string;
  errno: number;
  syscall: string;
  address?: string;
  port?: number;
}

type Place = { address: string; port: number };

/** Builds Node's message, such as `connect ECONNREFUSED 10.0.0.1:80`, and its properties. */
export function systemError(syscall: string, code: string, at?: Place, hint = ''): SystemError {
  const errno = -((constants.errno as Record<string, number>)[code] ?? constants.errno.EINVAL);
  let message = `${syscall} ${code}`;
  if (syscall === 'listen') message += `: ${getSystemErrorMap().get(errno)?.[1]}`;
  if (at) message += at.port > 0 ? ` ${at.address}:${at.port}` : ` ${at.address}`;
  return Object.assign(new Error(message + hint), { errno, code, syscall }, at);
}

/** Restates the host's or the link's refusal in Node's form. Its own sentence, with the remedy, is the `cause`. */
export function refusal(syscall: string, cause: unknown, at: Place, hint = ''): SystemError {
  const { code = 'EINVAL' } = cause as { code?: string };
  return Object.assign(systemError(syscall, code, at, hint), { cause });
}

export function codedError(code: string, message: string, Kind: new (message: string) => Error = Error): Error {
  return Object.assign(new Kind(message), { code });
}

export function invalidType(name: string, expected: string, value: unknown): Error {
  return codedError('ERR_INVALID_ARG_TYPE', `"${name}" must be ${expected}, not ${inspect(value)}.`, TypeError);
}

export function stackClosed(): Error {
  return codedError('ERR_STACK_CLOSED', 'The stack is closed. Make another with createStack().');
}

/**
 * Makes an exception from the program's own handler an uncaught one, as in `node:net`, without unwinding through the
 * batch of packets that other connections are waiting on.
 */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}
