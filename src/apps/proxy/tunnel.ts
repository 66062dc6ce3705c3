import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { codeOf } from '../../link/errors.ts';
import type { Connect } from '../connect.ts';
import { handshakeTimeout, reset, type ServiceLimits } from '../service.ts';

export interface Upstream {
  readonly connect: Connect;
  readonly limits: ServiceLimits;
  readonly logger: Logger;
}

/** Connects within a time limit, and logs a failure: SOCKS has no room to tell the client why. */
export function dial({ connect, limits, logger }: Upstream, host: string, port: number, allowHalfOpen = false): Socket {
  const socket = connect({ host, port, allowHalfOpen });
  const giveUp = () => socket.destroy(Object.assign(new Error(`connect ETIMEDOUT ${host}`), { code: 'ETIMEDOUT' }));
  const deadline = setTimeout(giveUp, handshakeTimeout(limits));
  const log = (error: Error) => logger.warn({ host, port, reason: error.message || codeOf(error) }, 'cannot connect');
  socket.once('error', log).once('close', () => clearTimeout(deadline));
  return socket.once('connect', () => {
    clearTimeout(deadline);
    socket.off('error', log).setNoDelay(true);
    logger.info({ host, port }, 'connected');
  });
}

/** Joins a client to a server. `answer` words the outcome in the client's protocol. */
export function tunnel(
  upstream: Upstream,
  client: Socket,
  { host, port }: { host: string; port: number },
  answer: (error?: Error) => Buffer | string,
): void {
  const server = dial(upstream, host, port, true);
  const refuse = (error: Error) => dismiss(client, answer(error));
  server.once('error', refuse);
  // A side that closed in good order has been passed on by pipe(), and the other may still have data to deliver.
  const passOnFailure = (from: Socket, to: Socket) =>
    from.once('close', (failed) => (failed || !from.readableEnded || !from.writableFinished) && reset(to));
  passOnFailure(client, server);
  server.once('connect', () => {
    server
      .off('error', refuse)
      .on('error', (error) => upstream.logger.debug({ reason: error.message }, 'tunnel broke'));
    passOnFailure(server, client);
    for (const socket of [client, server]) socket.setTimeout(upstream.limits.idleTimeout, () => reset(socket));
    client.write(answer());
    client.pipe(server).pipe(client);
  });
}

/** Says a last word and closes, whether or not the client does. */
export function dismiss(client: Socket, lastWord: Buffer | string): void {
  client.resume().end(lastWord, () => client.destroy());
}
