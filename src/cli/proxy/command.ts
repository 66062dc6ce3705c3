import { createServer, isIPv6 } from 'node:net';
import { startProxy } from '../../apps/proxy/proxy.ts';
import type { Service } from '../../apps/service.ts';
import { parseFlag } from '../shared/failure.ts';
import { authority, explainListenFailure, serveUntilStopped } from '../shared/listening.ts';
import { backgroundOption, parsePort, serviceLimits } from '../shared/settings.ts';
import { type Running, withStack } from '../shared/with-stack.ts';
import type { ProxyFlags, RelayFlags } from './flags.ts';

export async function run(flags: ProxyFlags): Promise<void> {
  const defaultPort = parseFlag('--port', flags.port, parsePort);
  const at = parseFlag('--listen', flags.listen, (text) => parseListen(text, defaultPort));
  await withProxy(flags, at, (service, running) => {
    const { address, port } = service.address;
    if (!/^(127\.|::1$)/.test(address)) running.logger.warn('the proxy has no password: whoever reaches it can use it');
    return serveUntilStopped(service, running, `Proxying SOCKS5 and HTTP at ${authority(address, port)}`);
  });
}

/** Clients come in through the kernel, and connections to servers go out through the stack. */
export function withProxy(
  flags: RelayFlags,
  at: { host: string; port: number },
  work: (service: Service, running: Running) => Promise<void>,
): Promise<void> {
  const limits = serviceLimits(flags);
  return withStack(flags, { link: 'hostInterface', background: backgroundOption(flags) }, async (running) => {
    const server = createServer({ allowHalfOpen: true, noDelay: true });
    const starting = startProxy(running.stack.connect, { server, ...at, limits, logger: running.logger });
    const service = await starting.catch((error) => explainListenFailure(error, at.port));
    try {
      running.becomeUser(limits.maxConnections);
      await work(service, running);
    } finally {
      await service.stop(0);
    }
  });
}

/** `1080`, `:1080`, `0.0.0.0`, `::1`, `localhost:1080` or `[::1]:1080`. */
function parseListen(text: string, defaultPort: number): { host: string; port: number } {
  if (isIPv6(text)) return { host: text, port: defaultPort };
  const match = /^(?:\[(.+)\]|([^:/[]*))(?::(\d+))?$/.exec(text.trim().replace(/^\d+$/, ':$&'));
  if (!match) throw new RangeError(`${JSON.stringify(text)} will not do; write it like 1080, 0.0.0.0 or [::1]:1080.`);
  const [, literal, name, port] = match;
  return { host: literal ?? (name || '127.0.0.1'), port: port === undefined ? defaultPort : parsePort(port) };
}
