import type { Socket } from 'node:net';
import type { ConnectionEvent } from '../tcp/events.ts';
import type { ConnectionIntroduction } from '../trace/format.ts';
import type { TcpInfo } from './tcp-info.ts';

/** Takes the records of one connection. */
export type TraceSink = (record: ConnectionIntroduction | ConnectionEvent) => void;

/** Tells as much of a kernel socket as can be seen, in the records of the stack's trace. */
export class Tracer {
  readonly write: TraceSink;
  #window = 0;

  constructor(write: TraceSink, socket: Socket, { mss, sack, timestamps, windowScaling, ecn }: TcpInfo) {
    this.write = write;
    const local = endpoint(socket.localAddress, socket.localPort);
    const remote = endpoint(socket.remoteAddress, socket.remotePort);
    write({ type: 'connection', local, remote, congestionControl: 'kernel', lossDetection: '', reduction: '' });
    write({ type: 'negotiated', mss, sack, timestamps, windowScaling, ecn });
    write({ type: 'state', state: 'ESTABLISHED' });
  }

  /** The kernel shows only what has come in order. */
  onData(length: number, { bytesReceived, rcvWnd, rcvSsthresh }: TcpInfo): void {
    const rcvNxt = 1 + bytesReceived;
    this.write({ type: 'receive', seq: rcvNxt - length, length, rcvNxt, duplicate: false, ce: false });
    const window = rcvWnd ?? rcvSsthresh;
    if (window !== this.#window) this.write({ type: 'window', window });
    this.#window = window;
  }
}

function endpoint(address = '', port = 0): string {
  return `${address.includes(':') ? `[${address}]` : address}:${port}`;
}
