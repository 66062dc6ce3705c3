import type { Logger } from 'pino';
import { BackgroundSocket } from '../../background/socket.ts';
import { whyNoSteering } from '../../background/support.ts';
import type { TcpOptions } from '../../tcp/options.ts';
import type { Network } from './network.ts';

export interface KernelSettings {
  readonly background: TcpOptions['background'];
  readonly logger: Logger;
  /** Why the stack is not used. */
  readonly reason: string;
}

/** Connections on the kernel's own TCP. It warns at once if they should give way and cannot. */
export function kernelSockets({ background, logger, reason }: KernelSettings): Pick<Network, 'way' | 'connect'> {
  const obstacle = background ? whyNoSteering() : undefined;
  if (obstacle) logger.warn(`downloads will not give way, since ${obstacle}`);
  return {
    way: { tcp: 'kernel', reason, givesWay: Boolean(background) && !obstacle },
    connect: (options) => new BackgroundSocket(options).connect(options),
  };
}
