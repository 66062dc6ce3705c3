import { codeOf } from '../../link/errors.ts';
import { invokingUser } from '../../link/privileges.ts';
import { noteInTrace } from '../../net/create-stack.ts';
import { resolveSettings, type TcpOptions, withStrict } from '../../tcp/options.ts';
import { openRecorder } from '../../trace/recorder.ts';
import { Failure } from './failure.ts';
import { fallingBack } from './fall-back.ts';
import { type NetworkFlags, stackOnlyFlag } from './flags.ts';
import { type KernelSettings, kernelSockets } from './kernel-sockets.ts';
import { createLogger } from './log.ts';
import type { Network } from './network.ts';
import { withRecording } from './recording.ts';
import { backgroundOption } from './settings.ts';
import { userSwitch } from './user.ts';
import { withStack } from './with-stack.ts';

type Work = (network: Network) => Promise<void>;

/** The failures to open a link that kernel sockets get round. */
const REASONS: Record<string, string | undefined> = {
  ERR_LINK_PRIVILEGE: 'no privilege for raw sockets',
  ERR_LINK_UNSUPPORTED: 'the stack cannot run here',
};

/** Runs `work` on our own stack where that may be used, and on the kernel's sockets elsewhere or with --kernel. */
export async function withNetwork(flags: NetworkFlags, work: Work): Promise<void> {
  const background = withStrict(resolveSettings({ background: backgroundOption(flags) }).background, !!flags.strict);
  const needsStack = stackOnlyFlag(flags);
  if (flags.kernel) {
    if (needsStack) throw new Failure('usage', `${needsStack} needs ebbtcp's own stack; leave it out, or --kernel.`);
    return withKernel(flags, background, '--kernel was given', work);
  }
  let opened = false;
  try {
    await withStack(flags, { link: 'hostInterface', background }, ({ stack, ...running }) => {
      opened = true;
      const way = { tcp: 'stack', givesWay: Boolean(background) } as const;
      const network = { ...running, way, connect: stack.connect };
      // With --keep-privilege a kernel socket would be root's, and so escape the rules for the user.
      if (needsStack || (flags.keepPrivilege && invokingUser())) return work(network);
      const trace = ifTraced(flags, (record) => noteInTrace(stack, record));
      return work(
        fallingBack(network, (reason) => kernelSockets({ background, logger: running.logger, reason, trace })),
      );
    });
  } catch (cause) {
    const reason = REASONS[codeOf(cause)];
    if (opened || reason === undefined) throw cause;
    if (!needsStack) return withKernel(flags, background, reason, work);
    throw new Failure('host', `${needsStack} needs ebbtcp's own stack. ${(cause as Error).message}`, { cause });
  }
}

function ifTraced({ trace, report }: NetworkFlags, write: KernelSettings['trace']): KernelSettings['trace'] {
  return (trace ?? report) === undefined ? undefined : write;
}

function withKernel(flags: NetworkFlags, background: TcpOptions['background'], reason: string, work: Work) {
  const logger = createLogger(flags);
  return withRecording(flags, async (paths) => {
    const becomeUser = userSwitch(flags, paths);
    const onError = (error: Error) => logger.warn(error.message);
    const recorder = openRecorder({ trace: paths.trace, startedAt: performance.timeOrigin, onError });
    try {
      const trace = ifTraced(flags, (record) => recorder.note(performance.now(), record));
      const sockets = kernelSockets({ background, logger, reason, trace });
      await work({ ...sockets, logger, becomeUser, linkLost: new AbortController().signal });
    } finally {
      await recorder.close();
    }
  });
}
