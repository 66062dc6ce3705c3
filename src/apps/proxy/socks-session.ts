import type { Socket } from 'node:net';
import { codeOf } from '../../link/errors.ts';
import { methodSelection, parseGreeting, parseRequest, REPLY, reply } from './socks.ts';
import { dismiss, tunnel, type Upstream } from './tunnel.ts';

const REPLY_FOR_ERROR: Record<string, number> = {
  ECONNREFUSED: REPLY.connectionRefused,
  ENETUNREACH: REPLY.networkUnreachable,
  EHOSTUNREACH: REPLY.hostUnreachable,
  ENOTFOUND: REPLY.hostUnreachable,
  ETIMEDOUT: REPLY.hostUnreachable,
};

/** Takes a client through the SOCKS handshake, and calls `settled` when its request is in. */
export function serveSocks(upstream: Upstream, client: Socket, settled: () => void): void {
  let pending = Buffer.alloc(0);
  let greeted = false;
  const hangUp = () => client.destroy();
  const stopReading = () => client.off('data', read).off('end', hangUp).pause();

  function read(chunk: Buffer): void {
    pending = Buffer.concat([pending, chunk]);
    if (!greeted) {
      const greeting = parseGreeting(pending);
      if (!greeting) return;
      if (!greeting.acceptable) {
        dismiss(stopReading(), methodSelection(greeting));
        return;
      }
      client.write(methodSelection(greeting));
      pending = pending.subarray(greeting.length);
      greeted = true;
    }
    const request = parseRequest(pending);
    if (!request) return;
    if ('refusal' in request) {
      dismiss(stopReading(), reply(request.refusal));
      return;
    }
    stopReading().unshift(pending.subarray(request.length));
    settled();
    tunnel(upstream, client, request, (error) =>
      reply(error ? (REPLY_FOR_ERROR[codeOf(error)] ?? REPLY.generalFailure) : REPLY.succeeded),
    );
  }
  client.on('data', read).on('end', hangUp);
}
