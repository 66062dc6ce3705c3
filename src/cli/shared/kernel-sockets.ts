import { connect } from 'node:net';
import type { Logger } from 'pino';
import { steer } from '../../background/socket.ts';
import { whyNoSteering } from '../../background/support.ts';
import type { TraceSink } from '../../background/tracer.ts';
import type { TcpOptions } from '../../tcp/options.ts';
import type { ForeignRecord } from '../../trace/format.ts';
import type { Network } from './network.ts';

export interface KernelSettings {
  readonly background: TcpOptions['background'];
  readonly logger: Logger;
  /** Why the stack is not used. */
  readonly reason: string;
  readonly trace: ((record: ForeignRecord) => void) | undefined;
}

/** Connections on the kernel's own TCP. Each warning is logged once. */
export function kernelSockets(settings: KernelSettings): Pick<Network, 'way' | 'connect'> {
  const { background, logger, reason, trace } = settings;
  const warned = new Set<string>();
  let count = 0;

  function warn(code: string, message: string): void {
    if (!warned.has(message)) logger.warn({ code }, message);
    warned.add(message);
  }
  function newTrace(conn: number): TraceSink | undefined {
    return trace && ((record) => trace({ host: 'kernel', conn, ...record }));
  }
  return {
    way: { tcp: 'kernel', reason, givesWay: Boolean(background) && whyNoSteering() === undefined },
    connect: (options) =>
      steer(connect(options), { background, receiveLimit: options.receiveLimit, warn, trace: newTrace(++count) }),
  };
}
