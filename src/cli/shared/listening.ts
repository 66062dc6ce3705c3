import { once } from 'node:events';
import type { Service } from '../../apps/service.ts';
import { codeOf } from '../../link/errors.ts';
import { Failure } from './failure.ts';
import type { Network } from './network.ts';
import { stopSignal } from './signals.ts';

/** Milliseconds for which a server that was told to stop lets transfers finish. */
const GRACE = 5000;

/** Throws a failed `listen` again, in plain words. */
export function explainListenFailure(error: unknown, port: number): never {
  switch (codeOf(error)) {
    case 'EADDRINUSE':
      throw new Failure('host', `Port ${port} is in use; choose another, or stop the program that has it.`);
    case 'EACCES':
      throw new Failure('host', `Listening on port ${port} needs privilege; use sudo, or a port above 1023.`);
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      throw new Failure('usage', "That address is not this host's; give --listen one that is, such as 127.0.0.1.");
    default:
      throw error;
  }
}

/** Says on stdout that the service is ready, and keeps it up until a signal or the loss of the link. */
export async function serveUntilStopped(
  service: Service,
  { logger, linkLost }: Pick<Network, 'logger' | 'linkLost'>,
  ready: string,
): Promise<void> {
  const stop = AbortSignal.any([stopSignal(), linkLost]);
  process.stdout.write(`${ready}\n`);
  if (!stop.aborted) await once(stop, 'abort');
  if (!linkLost.aborted) logger.info(`stopping; transfers have ${GRACE / 1000} s to finish`);
  await service.stop(linkLost.aborted ? 0 : GRACE);
}
