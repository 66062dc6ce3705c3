import { Agent, request as httpRequest, type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf } from '../../link/errors.ts';
import { endpointOf } from '../connect.ts';
import { answerPlainly, reset } from '../service.ts';
import { dial, dismiss, tunnel, type Upstream } from './tunnel.ts';

/** RFC 9110 §7.6.1, with the fields that the proxy answers or sets itself. */
const HOP_BY_HOP =
  'connection proxy-connection keep-alive te trailer transfer-encoding upgrade proxy-authorization proxy-authenticate expect host'.split(
    ' ',
  );

/** Keeps connections to servers for a while, so that a run of small files pays for one slow start. */
export function createUpstreamAgent(upstream: Upstream): Agent {
  const createConnection = ({ host, port }: { host: string; port: number }) => dial(upstream, host, port);
  return Object.assign(new Agent({ keepAlive: true, maxFreeSockets: 8, timeout: 15_000 }), { createConnection });
}

/** RFC 9110 §9.3.6 */
export function serveConnect(upstream: Upstream, request: IncomingMessage, client: Socket, head: Buffer): void {
  const refusal = (status: number, text: string) =>
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Length: ${Buffer.byteLength(text) + 1}\r\n\r\n${text}\n`;
  const [, literal, name, digits] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)$/i.exec(request.url ?? '') ?? [];
  const host = literal ?? name;
  const port = Number(digits);
  if (!host || port < 1 || port > 65535) {
    dismiss(client, refusal(400, 'CONNECT takes host:port.'));
    return;
  }
  if (head.length > 0) client.unshift(head);
  tunnel(upstream, client, { host, port }, (error) =>
    error ? refusal(...gatewayFailure(error)) : 'HTTP/1.1 200 Connection established\r\n\r\n',
  );
}

/** Passes on a request whose target is a whole URL (RFC 9112 §3.2.2). */
export function relay(upstream: Upstream, agent: Agent, request: IncomingMessage, response: ServerResponse): void {
  const { method, url: target = '' } = request;
  // The path goes on as it came: URL would normalise it, and break a signature.
  const path = /^http:\/\/[^/?#\\]+(.*)$/i.exec(target)?.[1];
  if (path === undefined || !URL.canParse(target)) {
    answerPlainly(response, 400, 'This is a proxy: ask it for a whole http:// URL, or use CONNECT or SOCKS5.');
    return;
  }
  const url = new URL(target);
  const chunked = 'transfer-encoding' in request.headers;
  const hasBody = chunked || Number(request.headers['content-length']) > 0;
  const headers = ['Host', url.host, ...endToEnd(request), ...(chunked ? ['Transfer-Encoding', 'chunked'] : [])];
  const outgoing = httpRequest({
    ...endpointOf(url),
    agent,
    method,
    path: path.startsWith('/') ? path : `/${path}`,
    headers: headers as never,
    timeout: upstream.limits.idleTimeout,
  });
  const abandon = () => outgoing.destroy();
  const fail = (error: Error) => {
    response.off('close', abandon);
    if (response.destroyed || response.writableEnded) return;
    if (response.headersSent) return reset(request.socket);
    // The server may have closed a kept connection just as we used it (RFC 9112 §9.3.1).
    const stale = outgoing.reusedSocket && codeOf(error) === 'ECONNRESET';
    if (stale && !hasBody && (method === 'GET' || method === 'HEAD')) relay(upstream, agent, request, response);
    else answerPlainly(response, ...gatewayFailure(error));
  };
  response.once('close', abandon);
  outgoing.on('error', fail);
  outgoing.on('timeout', () => outgoing.destroy(Object.assign(new Error('no answer'), { code: 'ETIMEDOUT' })));
  outgoing.on('response', (incoming) => {
    incoming.on('error', fail);
    try {
      incoming.pipe(response.writeHead(incoming.statusCode ?? 502, endToEnd(incoming)));
    } catch (error) {
      // Node reads some responses that it refuses to write, such as a status below 100.
      outgoing.destroy(error as Error);
    }
  });
  if (hasBody) request.pipe(outgoing);
  else outgoing.end();
}

/** The fields to pass on, as a flat list that keeps their case, order and repeats. */
function endToEnd({ rawHeaders, headers, httpVersion }: IncomingMessage): string[] {
  const named = (headers.connection ?? '').toLowerCase().split(/\s*,\s*/);
  // Without its length, a body would be read as the next message.
  const dropped = [...HOP_BY_HOP, ...named.filter((name) => name !== 'content-length')];
  const kept = rawHeaders.filter((_, at) => !dropped.includes(rawHeaders[at - (at % 2)]?.toLowerCase() ?? ''));
  return [...kept, 'Via', `${httpVersion} ebbtcp`];
}

function gatewayFailure(error: Error): [status: number, text: string] {
  return [
    codeOf(error) === 'ETIMEDOUT' ? 504 : 502,
    `ebbtcp could not reach the server: ${error.message || codeOf(error)}`,
  ];
}
