import { createServer, isIPv6 } from 'node:net';
import { authority } from '../../apps/http/connect.ts';
import { trusting } from '../../apps/http/trust.ts';
import { chooseProxies } from '../../apps/http/upstream.ts';
import { startProxy } from '../../apps/proxy/proxy.ts';
import type { Service } from '../../apps/service.ts';
import { parseFlag } from '../shared/failure.ts';
import { explainListenFailure, serveUntilStopped } from '../shared/listening.ts';
import { type Network, waySentence } from '../shared/network.ts';
import { parsePort, rateLimit, serviceLimits } from '../shared/settings.ts';
import { withNetwork } from '../shared/with-network.ts';
import type { ProxyFlags, RelayFlags } from './flags.ts';

export async function run(flags: ProxyFlags): Promise<void> {
  const defaultPort = parseFlag('--port', flags.port, parsePort);
  const at = parseFlag('--listen', flags.listen, (text) => parseListen(text, defaultPort));
  await withProxy(flags, at, (service, network) => {
    const { address, port } = service.address;
    if (!/^(127\.|::1$)/.test(address)) network.logger.warn('the proxy has no password: whoever reaches it can use it');
    return serveUntilStopped(service, network, `Proxying SOCKS5 and HTTP at ${authority(address, port)}`);
  });
}

/** Clients come in on ordinary sockets, and connections to servers are the ones that give way. */
export function withProxy(
  flags: RelayFlags,
  at: { host: string; port: number },
  work: (service: Service, network: Network) => Promise<void>,
): Promise<void> {
  const limits = serviceLimits(flags);
  const route = { proxyFor: chooseProxies(flags, process.env), secureContext: trusting(), rateLimit: rateLimit(flags) };
  return withNetwork(flags, async (network) => {
    const server = createServer({ allowHalfOpen: true, noDelay: true });
    const starting = startProxy(
      { ...route, connect: network.connect },
      { server, ...at, limits, logger: network.logger },
    );
    const service = await starting.catch((error) => explainListenFailure(error, at.port));
    try {
      network.becomeUser();
      network.logger.info(network.way, waySentence(network.way));
      await work(service, network);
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
