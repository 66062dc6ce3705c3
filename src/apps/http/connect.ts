import type { OnReadOpts, Socket } from 'node:net';

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Opens a TCP connection, as `net.connect` and `stack.connect` both do. */
export type Connect = (options: Endpoint & { allowHalfOpen?: boolean; onread?: OnReadOpts }) => Socket;

/** Where a URL points, with an IPv6 literal out of its brackets. */
export function endpointOf(url: URL): Endpoint {
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  return { host, port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)) };
}

export function authority(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
