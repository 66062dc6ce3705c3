import { on } from 'node:events';
import { request as httpRequest, type IncomingMessage, STATUS_CODES } from 'node:http';
import { isIP, type Socket } from 'node:net';
import { unescape as decodeLeniently } from 'node:querystring';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { formatDuration } from '../../units/index.ts';
import { type Connect, endpointOf } from '../connect.ts';
import { DownloadError, interruption, networkError, tlsError } from './errors.ts';
import { isHttp, publicUrl } from './input.ts';

export interface RequestOptions {
  readonly connect: Connect;
  /** By lower-case name. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly secureContext?: () => SecureContext;
  /** Milliseconds of silence after which a connection counts as lost. */
  readonly timeout: number;
  readonly sha256?: string;
  readonly signal?: AbortSignal;
}

export interface Response {
  readonly url: URL;
  readonly status: number;
  readonly headers: IncomingMessage['headers'];
  /** Throws if the body ends early. */
  body(): AsyncGenerator<Buffer>;
  close(): void;
}

const MAX_REDIRECTS = 20;
const QUEUED_CHUNKS = 32;
const REDIRECTS = [301, 302, 303, 307, 308];
const PASSING_TROUBLES = [408, 429, 500, 502, 503, 504];
/** Any other header might be a credential, such as X-Api-Key, and stays with the origin that it was given for. */
const HARMLESS_HEADERS = ['user-agent', 'accept', 'accept-language', 'accept-encoding', 'cache-control'];

/** A GET that follows redirects. `range` goes to every origin. */
export async function request(first: URL, range: Record<string, string>, options: RequestOptions): Promise<Response> {
  let url = first;
  for (let hop = 0; hop <= MAX_REDIRECTS; hop++) {
    const home = url.origin === first.origin;
    const given = Object.entries(options.headers ?? {}).filter(([name]) => home || HARMLESS_HEADERS.includes(name));
    const response = await exchange(url, options, {
      host: url.host,
      'user-agent': 'ebbtcp',
      accept: '*/*',
      'accept-encoding': 'identity',
      ...basicAuthorization(home ? first : url),
      ...Object.fromEntries(given),
      ...range,
    });
    const { location } = response.headers;
    if (!REDIRECTS.includes(response.status) || location === undefined) return response;
    response.close();
    url = redirectTarget(url, location, options);
  }
  throw new DownloadError('http', `${publicUrl(first)} redirects more than ${MAX_REDIRECTS} times`, 'check the URL');
}

function basicAuthorization({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return { authorization: `Basic ${Buffer.from(decodeLeniently(`${username}:${password}`)).toString('base64')}` };
}

function redirectTarget(from: URL, location: string, { sha256 }: RequestOptions): URL {
  // Node reads header bytes as Latin-1. Escaping them passes on whatever encoding the server meant.
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const to = URL.canParse(escaped, from.href) ? new URL(escaped, from) : undefined;
  if (!to || !isHttp(to)) {
    throw new DownloadError(
      'http',
      `${from.host} redirects to ${JSON.stringify(escaped)}`,
      'use an HTTP or HTTPS source',
    );
  }
  if (from.protocol === 'https:' && to.protocol === 'http:' && !sha256) {
    const problem = `${from.host} redirects from HTTPS to ${publicUrl(to)}, which anyone on the path could alter`;
    throw new DownloadError('tls', problem, 'pass --sha256, or ask for that URL itself');
  }
  return to;
}

/** Why a response that is no file is no good. */
export function statusError({ status, headers, url }: Response): DownloadError {
  const problem = `${publicUrl(url)} answered ${status} ${STATUS_CODES[status] ?? ''}`.trimEnd();
  if (PASSING_TROUBLES.includes(status)) {
    const after = headers['retry-after'] ?? '';
    const notBefore = /^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now();
    return new DownloadError('http', problem, 'try again later', { notBefore: notBefore || 0 });
  }
  const denied = status === 401 || status === 403;
  return new DownloadError('http', problem, denied ? 'give credentials in the URL or with --header' : 'check the URL');
}

/** One request on a connection of its own. */
function exchange(url: URL, options: RequestOptions, headers: Record<string, string>): Promise<Response> {
  const { signal, timeout } = options;
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    let stage: 'tcp' | 'tls' | 'http' = 'tcp';
    let failure: DownloadError | undefined;
    let incoming: IncomingMessage | undefined;
    let waitingForUs = false;
    const secure = url.protocol === 'https:';
    const tcp = options.connect(endpointOf(url)).once('connect', () => {
      stage = secure ? 'tls' : 'http';
    });
    const socket = secure ? startTls(tcp, url, options) : tcp;
    socket.once('secureConnect', () => {
      stage = 'http';
    });
    const outgoing = httpRequest({ path: url.pathname + url.search, headers, createConnection: () => socket });

    const silence = setTimeout(() => {
      if (waitingForUs) return;
      if (stage === 'tcp') fail(Object.assign(new Error(), { code: 'ETIMEDOUT' }));
      else fail(interruption(`${url.host} sent nothing for ${formatDuration(timeout)}`));
    }, timeout);
    const stop = () => fail(interruption('The download was stopped'));
    function close(): void {
      clearTimeout(silence);
      signal?.removeEventListener('abort', stop);
      outgoing.destroy();
      tcp.destroy();
    }
    function fail(error: Error): void {
      failure ??= stage === 'tls' ? tlsError(error, url) : networkError(error, url);
      reject(failure);
      close();
    }
    function onError(error: Error): void {
      // Some servers reset the connection after a whole response.
      if (!(incoming?.complete && isDelimited(incoming.headers))) fail(error);
    }
    async function* body(chunks: AsyncIterable<Buffer[]>): AsyncGenerator<Buffer> {
      try {
        for await (const chunk of chunks) {
          waitingForUs = true;
          yield* chunk;
          waitingForUs = false;
          silence.refresh();
        }
      } catch (error) {
        throw failure ?? networkError(error as Error, url);
      }
      // Node ends a body that only the connection's end delimits as if it were whole, even after a reset.
      if (failure) throw failure;
    }

    signal?.addEventListener('abort', stop);
    tcp.on('error', onError);
    outgoing.on('error', onError).on('close', () => {
      if (!incoming) fail(interruption(`${url.host} closed without an answer`));
    });
    outgoing.on('response', (response) => {
      incoming = response;
      silence.refresh();
      // Unlike the stream's own iterator, this hands over what arrived before an error.
      const chunks = on(response, 'data', { close: ['end'], highWaterMark: QUEUED_CHUNKS });
      resolve({ url, status: response.statusCode ?? 0, headers: response.headers, body: () => body(chunks), close });
    });
    outgoing.end();
  });
}

/** Whether the response says where its body ends (RFC 9112 §6.3). */
export function isDelimited(headers: IncomingMessage['headers']): boolean {
  return 'content-length' in headers || /chunked$/i.test(headers['transfer-encoding'] ?? '');
}

function startTls(socket: Socket, url: URL, { secureContext }: RequestOptions): Socket {
  const { host } = endpointOf(url);
  const servername = isIP(host) ? undefined : host;
  return connectTls({ socket, host, servername, secureContext: secureContext?.(), ALPNProtocols: ['http/1.1'] });
}
