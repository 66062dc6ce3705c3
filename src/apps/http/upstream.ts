import { BlockList, isIP } from 'node:net';
import { codedError } from '../../net/errors.ts';
import { authority, type Endpoint, endpointOf } from './connect.ts';

/** A proxy that our own connections go through. */
export interface UpstreamProxy extends Endpoint {
  readonly url: URL;
  /** For messages: where it is and which setting named it, without its password. */
  readonly label: string;
}

/** The proxy for a connection to this endpoint, if any. */
export type ProxyChoice = (scheme: 'http' | 'https', endpoint: Endpoint) => UpstreamProxy | undefined;

const SCHEMES = ['http:', 'https:', 'socks5h:', 'socks5:', 'socks4a:', 'socks4:', 'socks:'];

/**
 * Chooses as curl does: by the flags, and else by the variables, in lower case before upper. An empty `proxy` means
 * none.
 */
export function chooseProxies(flags: { proxy?: string; noproxy?: string }, env: NodeJS.ProcessEnv): ProxyChoice {
  // Under CGI, HTTP_PROXY holds a header of the client's.
  const usable = (name: string) => env[name] && !(name === 'HTTP_PROXY' && env.REQUEST_METHOD);
  const variable = (...names: string[]) => names.flatMap((name) => [name, name.toUpperCase()]).find(usable) ?? '';
  const setting = (scheme: string) => {
    const name = variable(`${scheme}_proxy`, 'all_proxy');
    return flags.proxy === undefined ? parseProxy(env[name] ?? '', name) : parseProxy(flags.proxy, '--proxy');
  };
  const proxies = { http: setting('http'), https: setting('https') };
  const exceptions = (flags.noproxy ?? env[variable('no_proxy')] ?? '').toLowerCase().match(/[^\s,]+/g) ?? [];
  return (scheme, endpoint) => (exceptions.some((each) => covers(each, endpoint)) ? undefined : proxies[scheme]);
}

function parseProxy(setting: string, origin: string): UpstreamProxy | undefined {
  const text = setting.trim();
  if (text === '') return undefined;
  const full = text.includes('://') ? text : `http://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (!url?.hostname || !SCHEMES.includes(url.protocol) || `${url.pathname}${url.search}${url.hash}`.includes('@')) {
    // The value is not shown, since it may hold a password.
    const forms = 'http://user:password@host:3128 or socks5h://host:1080';
    throw codedError(
      'ERR_INVALID_ARG_VALUE',
      `${origin} names no proxy; write it like ${forms}, with / ? # in a password as %2F %3F %23.`,
    );
  }
  const { host, port: usual } = endpointOf(url);
  const port = url.protocol.startsWith('socks') ? Number(url.port || 1080) : usual;
  return { url, host, port, label: `${authority(host, port)} (from ${origin})` };
}

/** An entry of no_proxy: `*`, a domain with all below it, an address or a prefix; each but the last with any port. */
function covers(entry: string, { host, port }: Endpoint): boolean {
  const [, bracketed, plain, onlyPort] = /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(entry) ?? [];
  if (onlyPort && Number(onlyPort) !== port) return false;
  const pattern = bracketed ?? plain ?? entry;
  if (pattern === '*') return true;
  const family = isIP(host);
  if (family === 0) {
    const domain = (name: string) => `.${name.toLowerCase().replace(/^\*?\.|\.$/g, '')}`;
    return domain(host).endsWith(domain(pattern));
  }
  const [width, type] = family === 4 ? ([32, 'ipv4'] as const) : ([128, 'ipv6'] as const);
  const [, address = '', bits = width] = /^([^/]*)(?:\/(\d+))?$/.exec(pattern) ?? [];
  if (isIP(address) !== family || Number(bits) > width) return false;
  const prefix = new BlockList();
  prefix.addSubnet(address, Number(bits), type);
  return prefix.check(host, type);
}
