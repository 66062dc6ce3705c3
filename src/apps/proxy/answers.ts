import { STATUS_CODES } from 'node:http';
import { codeOf } from '../../link/errors.ts';
import { bytesOf } from '../http/bytes.ts';
import { Malformed, ProxyError, reasonOf } from '../http/errors.ts';
import { formatHead } from '../http/fields.ts';

/** An answer of the proxy's own, after which it closes the connection. */
export function refusal(status: number, text: string): string {
  const body = bytesOf(`${text}\n`);
  const head = formatHead(`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, [
    ['Content-Type', 'text/plain; charset=utf-8'],
    ['Content-Length', String(body.length)],
    ['Connection', 'close'],
  ]);
  return head + body;
}

export function badRequest({ status, message }: Malformed): string {
  return refusal(status, `ebbtcp refuses this request: ${message}.`);
}

export function gatewayFailure(error: Error): string {
  if (error instanceof ProxyError) return refusal(502, `ebbtcp: ${error.message}; ${error.remedy}.`);
  if (error instanceof Malformed) return refusal(502, `ebbtcp refuses the server's answer: ${error.message}.`);
  const text = `ebbtcp could not reach the server: ${reasonOf(error)}`;
  return refusal(codeOf(error) === 'ETIMEDOUT' ? 504 : 502, text);
}
