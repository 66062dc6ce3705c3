import type { OnReadOpts, Socket } from 'node:net';
import type { TcpOptions } from '../../tcp/options.ts';

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export interface ConnectOptions extends Endpoint, Pick<TcpOptions, 'receiveLimit'> {
  readonly allowHalfOpen?: boolean;
  readonly onread?: OnReadOpts;
}

/** Opens a TCP connection, as `net.connect` and `stack.connect` both do. */
export type Connect = (options: ConnectOptions) => Socket;

/** Where a URL points, with an IPv6 literal out of its brackets. */
export function endpointOf(url: URL): Endpoint {
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  return { host, port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)) };
}

export function authority(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
