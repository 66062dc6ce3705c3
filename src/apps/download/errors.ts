import { dirname } from 'node:path';
import { codeOf } from '../../link/errors.ts';
import { HandshakeError, Malformed, ProxyError } from '../http/errors.ts';

export type DownloadFailure = 'usage' | 'network' | 'tls' | 'http' | 'checksum' | 'file';

interface Retry {
  /** Trying again makes sense only if the server has answered before: until then, a typing error is likelier. */
  readonly onlyAfterContact?: boolean;
  /** The server's Retry-After, in milliseconds. */
  readonly notBefore?: number;
}

export class DownloadError extends Error {
  readonly kind: DownloadFailure;
  /** The two halves of the message. */
  readonly problem: string;
  readonly remedy: string;
  /** Set if the trouble may pass. */
  readonly retry: Retry | undefined;

  constructor(kind: DownloadFailure, problem: string, remedy: string, retry?: Retry) {
    super(`${problem}; ${remedy}.`);
    this.kind = kind;
    this.problem = problem;
    this.remedy = remedy;
    this.retry = retry;
  }
}

export function interruption(problem: string): DownloadError {
  return new DownloadError('network', problem, 'run the same command again to resume', {});
}

/** `patience` is the silence, in words, after which a connection is given up. */
export function networkError(error: Error, url: URL, patience: string): DownloadError {
  if (error instanceof HandshakeError) return tlsError(error.cause, url);
  if (error instanceof Malformed) {
    const problem = `${url.host} did not answer in valid HTTP (${error.message})`;
    return new DownloadError('http', problem, 'check the scheme and port');
  }
  const code = codeOf(error);
  const noContact = (problem: string, remedy: string) =>
    new DownloadError('network', problem, remedy, { onlyAfterContact: true });
  if (error instanceof ProxyError) return noContact(error.message, error.remedy);
  // The stack knows more than the code says: that there is no route, say.
  if (error.cause instanceof Error) {
    const [problem = '', remedy = 'check the address and the link'] = error.cause.message
      .replace(/\.$/, '')
      .split(/[:;.] (.*)/);
    return noContact(problem, remedy.charAt(0).toLowerCase() + remedy.slice(1));
  }
  switch (code) {
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return noContact(`The name ${url.hostname} could not be resolved`, "check its spelling and this host's DNS");
    case 'ECONNREFUSED':
      return noContact(`${url.host} refused the connection`, 'check the port, and that the server is running');
    case 'EHOSTUNREACH':
    case 'ENETUNREACH':
    case 'ENETDOWN':
    case 'ETIMEDOUT':
      return noContact(`${url.host} cannot be reached (${code})`, 'check the address and the network');
    case 'ERR_SILENCE':
      return interruption(`${url.host} sent nothing for ${patience}`);
    case 'ECONNRESET':
    case 'ECONNABORTED':
    case 'EPIPE':
      return interruption(`The connection to ${url.host} broke off`);
  }
  return noContact(`The connection to ${url.host} failed (${error.message.replace(/\.$/, '')})`, 'check the URL');
}

function tlsError(error: Error, url: URL): DownloadError {
  const code = codeOf(error);
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return new DownloadError('tls', `The certificate of ${url.host} is for another name`, 'use the name that it holds');
  }
  if (code.startsWith('ERR_SSL_') || code === 'EPROTO') {
    return new DownloadError(
      'tls',
      `The TLS handshake with ${url.host} failed (${code})`,
      'check that it serves HTTPS',
    );
  }
  const remedy = /EXPIRED|NOT_YET/.test(code)
    ? "check this host's clock, or tell the server's owner"
    : 'if you trust its issuer, pass that certificate with --cacert';
  return new DownloadError('tls', `The certificate of ${url.host} is not trusted (${error.message})`, remedy);
}

/** Explains a failed file operation. Anything else comes back as it is. */
export function fileError(error: unknown, path: string): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const fail = (problem: string, remedy: string) => new DownloadError('file', problem, remedy);
  switch (codeOf(error)) {
    case 'ENOSPC':
    case 'EDQUOT':
      return fail(`There is no room left for ${path}`, 'free some space and run the same command again to resume');
    case 'ENOENT':
    case 'ENOTDIR':
      return fail(`The folder ${dirname(path)} does not exist`, 'create it, or choose another with -o');
    case 'EACCES':
    case 'EPERM':
    case 'EROFS':
      return fail(`You may not write ${path}`, 'choose another place with -o');
    case 'EPIPE':
      return fail(`The reader of ${path} stopped before the end`, 'save to a file with -o to get all of it');
    default:
      return fail(`Cannot write ${path} (${error.message})`, 'choose another place with -o');
  }
}

export function alreadyExists(path: string): DownloadError {
  return new DownloadError('file', `${path} already exists`, 'pass --force to replace it, or choose a name with -o');
}
