import { STATUS_CODES } from 'node:http';
import { formatDuration } from '../../units/index.ts';
import { readBody } from '../http/body.ts';
import { percentEncode } from '../http/bytes.ts';
import { endpointOf } from '../http/connect.ts';
import type { Field } from '../http/fields.ts';
import { type ResponseHead, readResponseHead } from '../http/head.ts';
import { openChannel, proxyRefusal, type Route, requestHead } from '../http/route.ts';
import { credentialsIn, Target } from '../http/target.ts';
import type { Cookies } from './cookies.ts';
import { DownloadError, networkError } from './errors.ts';
import { isHttp, publicUrl } from './input.ts';
import type { Netrc } from './netrc.ts';

/** The route's timeout is also the silence after which a connection counts as lost. */
export interface RequestOptions extends Route {
  /** By lower-case name. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly cookies?: Cookies;
  readonly netrc?: Netrc;
}

export interface Response extends ResponseHead {
  readonly url: Target;
  /** Throws if the body ends early. Each piece is overwritten once the next is asked for. */
  body(): AsyncGenerator<Buffer>;
  close(): void;
}

/** As in curl. */
const MAX_REDIRECTS = 50;
const PASSING_TROUBLES = [408, 429, 500, 502, 503, 504];
/** Any other header might be a credential, such as X-Api-Key, and stays with the origin that it was given for. */
const HARMLESS_HEADERS = ['user-agent', 'accept', 'accept-language', 'accept-encoding', 'cache-control'];

/** A GET that follows redirects. `range` goes to every origin. `checksummed` allows a step from HTTPS to HTTP. */
export async function request(
  first: Target,
  { range, checksummed }: { range: Record<string, string>; checksummed: boolean },
  options: RequestOptions,
): Promise<Response> {
  const { cookies, netrc } = options;
  const visited: URL[] = [];
  let url = first;
  let challenged = false;
  while (visited.push(url) <= MAX_REDIRECTS + 1) {
    const home = url.origin === first.origin;
    const given = Object.entries(options.headers ?? {}).filter(([name]) => home || HARMLESS_HEADERS.includes(name));
    const { cookie, ...headers } = Object.fromEntries(given);
    // Inside TLS no proxy can take it off, and the origin would get it.
    if (isSecure(url)) delete headers['proxy-authorization'];
    // The default of a .netrc would go to every server, so it waits until the one that was named asks for it.
    const fallback = home && challenged ? netrc?.fallback : undefined;
    const authorization = credentialsIn(home ? first : url) ?? netrcEntry(netrc, url, visited) ?? fallback;
    const response = await exchange(url, options, {
      host: url.host,
      'user-agent': 'ebbtcp',
      accept: '*/*',
      'accept-encoding': 'identity',
      connection: 'close',
      authorization,
      cookie: [await cookies?.for(url), cookie].filter(Boolean).join('; ') || undefined,
      ...headers,
      ...range,
    });
    const { status, fields } = response;
    await cookies?.keep(url, fields.all('set-cookie'));
    const location = status >= 300 && status < 400 ? fields.first('location') : undefined;
    const asked = status === 401 && home && !authorization && netrc?.fallback;
    if (!location && !asked) return response;
    response.close();
    if (location) url = redirectTarget(url, location, checksummed);
    else challenged = true;
  }
  throw new DownloadError('http', `${publicUrl(first)} redirects more than ${MAX_REDIRECTS} times`, 'check the URL');
}

/** An entry names only a host. It serves the first origin that is met there, and its upgrade to HTTPS. */
function netrcEntry(netrc: Netrc | undefined, url: URL, visited: readonly URL[]): string | undefined {
  const { origin, port } = visited.find(({ hostname }) => hostname === url.hostname) ?? url;
  // Whoever redirects chooses the scheme and the port, so a host that the user did not name gets no choice of either.
  if (url.hostname !== visited[0]?.hostname && !(isSecure(url) && url.port === '')) return undefined;
  const allowed = url.protocol === 'https:' ? port === url.port : origin === url.origin && !visited.some(isSecure);
  return allowed ? netrc?.machines.get(endpointOf(url).host) : undefined;
}

function isSecure(url: URL): boolean {
  return url.protocol === 'https:';
}

function redirectTarget(from: Target, location: string, checksummed: boolean): Target {
  const to = Target.resolve(location, from);
  if (!to || !isHttp(to)) {
    const shown = JSON.stringify(percentEncode(location, /[^ -~]/g));
    throw new DownloadError('http', `${from.host} redirects to ${shown}`, 'use an HTTP or HTTPS source');
  }
  if (isSecure(from) && !isSecure(to) && !checksummed) {
    const problem = `${from.host} redirects from HTTPS to ${publicUrl(to)}, which anyone on the path could alter`;
    throw new DownloadError('tls', problem, 'pass --sha256, or ask for that URL itself');
  }
  return to;
}

/** Why a response that is no file is no good. */
export function statusError({ status, fields, url }: Response): DownloadError {
  const problem = `${publicUrl(url)} answered ${status} ${STATUS_CODES[status] ?? ''}`.trimEnd();
  if (PASSING_TROUBLES.includes(status)) {
    const after = fields.first('retry-after') ?? '';
    const notBefore = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
    return new DownloadError('http', problem, 'try again later', { notBefore: notBefore || 0 });
  }
  const denied = status === 401 || status === 403;
  const remedy = denied ? 'give credentials in the URL, in ~/.netrc or with --header' : 'check the URL';
  return new DownloadError('http', problem, remedy);
}

/** One request on a connection of its own. */
async function exchange(
  url: Target,
  options: RequestOptions,
  headers: Record<string, string | undefined>,
): Promise<Response> {
  const explain = (error: unknown): never => {
    throw networkError(error as Error, url, formatDuration(options.timeout));
  };
  const channel = await openChannel(options, url).catch(explain);
  const { wire, proxy } = channel;
  const close = () => void wire.socket.destroy();
  wire.limitSilence(options.timeout);
  // Case means nothing in a name, but some small servers know only the usual one.
  const fields = Object.entries(headers).flatMap(([name, value]): Field[] =>
    value === undefined ? [] : [[name.replace(/\b[a-z]/g, (letter) => letter.toUpperCase()), value]],
  );
  void wire.write(requestHead(channel, 'GET', url, url.path, fields));
  try {
    const head = await readResponseHead(wire, 'GET');
    if (proxy && head.status === 407) throw proxyRefusal(proxy, 407);
    async function* body(): AsyncGenerator<Buffer> {
      try {
        yield* readBody(wire, head);
      } catch (error) {
        explain(error);
      }
    }
    return { ...head, url, body, close };
  } catch (error) {
    close();
    return explain(error);
  }
}
