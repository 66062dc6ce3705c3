import type { Socket } from 'node:net';

/** Opens a TCP connection, as `net.connect` and `stack.connect` both do. */
export type Connect = (options: { host: string; port: number; allowHalfOpen?: boolean }) => Socket;

/** Where a URL points, with an IPv6 literal out of its brackets. */
export function endpointOf(url: URL): { host: string; port: number } {
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  return { host, port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)) };
}
