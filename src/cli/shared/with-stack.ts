import type { Logger } from 'pino';
import { createStack } from '../../net/create-stack.ts';
import type { Stack } from '../../net/stack.ts';
import type { TcpOptions } from '../../tcp/options.ts';
import type { StackFlags } from './flags.ts';
import { chooseLink, type DefaultLink } from './link.ts';
import { createLogger } from './log.ts';
import { withRecording } from './recording.ts';
import { tcpOptions } from './settings.ts';
import { userSwitch } from './user.ts';

export interface Running {
  readonly stack: Stack;
  readonly logger: Logger;
  /** Aborts if the link fails, with that error as its reason. */
  readonly linkLost: AbortSignal;
  /** Under sudo, becomes the invoking user for good. */
  becomeUser(): void;
}

/** Milliseconds that a command waits at its end for peers to acknowledge what it sent. */
const CLOSE_TIMEOUT = 5000;

/** Runs `work` on a stack made from the shared flags, and closes it whatever happens. */
export function withStack(
  flags: StackFlags,
  { link, background }: { link: DefaultLink; background?: TcpOptions['background'] },
  work: (running: Running) => Promise<void>,
): Promise<void> {
  const logger = createLogger(flags);
  const options = { ...chooseLink(flags, link), ...tcpOptions(flags), background, logger };
  return withRecording(flags, async (paths) => {
    const becomeUser = userSwitch(flags, paths);
    const stack = await createStack({ ...options, pcap: paths.pcap, trace: paths.trace });
    const linkLost = new AbortController();
    stack.on('error', (error) => linkLost.abort(error));
    try {
      await work({ stack, logger, linkLost: linkLost.signal, becomeUser });
      linkLost.signal.throwIfAborted();
    } finally {
      await stack.close({ timeout: CLOSE_TIMEOUT });
      logger.debug({ stats: stack.stats() }, 'totals');
    }
  });
}
