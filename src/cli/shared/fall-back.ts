import { codeOf, UnfollowableRule } from '../../link/errors.ts';
import { type Network, waySentence } from './network.ts';

type Connector = Pick<Network, 'way' | 'connect'>;

/** Why the stack cannot make a connection that a kernel socket can, as a clause. */
function reasonIn({ cause }: Error): string | undefined {
  if (cause instanceof UnfollowableRule) return `${cause.reason}, which raw sockets cannot follow`;
  return codeOf(cause) === 'ERR_LINK_PRIVILEGE' ? 'this kernel lends its ports to root alone' : undefined;
}

/**
 * Connects on the stack until that meets a rule of the host which it cannot follow, and on kernel sockets from then
 * on. Nothing has been sent for the connection that met the rule, and its error asks the caller to `reconnect`.
 */
export function fallingBack(onStack: Network, onKernel: (reason: string) => Connector): Network {
  let kernel: Connector | undefined;
  return {
    ...onStack,
    get way() {
      return (kernel ?? onStack).way;
    },
    connect(options) {
      if (kernel) return kernel.connect(options);
      const socket = onStack.connect(options);
      return socket.on('connectionAttemptFailed', (_address, _port, _family, error: Error) => {
        const reason = reasonIn(error);
        if (reason === undefined) return;
        if (kernel === undefined) {
          kernel = onKernel(reason);
          onStack.logger.warn(kernel.way, waySentence(kernel.way));
        }
        socket.destroy(Object.assign(error, { reconnect: true }));
      });
    },
  };
}
