import { codeOf } from '../../link/errors.ts';
import { codedError } from '../../net/errors.ts';
import { readBody } from '../http/body.ts';
import { percentEncode } from '../http/bytes.ts';
import { endpointOf } from '../http/connect.ts';
import { Malformed } from '../http/errors.ts';
import { type Field, formatHead } from '../http/fields.ts';
import { persists, type RequestHead, type ResponseHead, readResponseHead } from '../http/head.ts';
import { type Channel, openChannel, proxyRefusal, requestHead } from '../http/route.ts';
import type { Wire } from '../http/wire.ts';
import { reset } from '../service.ts';
import { resetAfterDelivery } from './abort.ts';
import { badRequest, gatewayFailure } from './answers.ts';
import type { Client } from './client.ts';

/** RFC 9110 §7.6.1, with the fields that the proxy sets itself. */
const HOP_BY_HOP =
  'connection proxy-connection keep-alive te trailer transfer-encoding upgrade proxy-authorization proxy-authenticate host'.split(
    ' ',
  );
const LAST_CHUNK = '0\r\n\r\n';

/** A request's body on its way to the server, while the response is awaited. */
interface Upload {
  isDone: boolean;
  failure?: Error;
  /** Never rejects. */
  settled?: Promise<unknown>;
}

/**
 * Passes on one client's requests for whole URLs (RFC 9112 §3.2.2). Each message is framed anew, and a connection to a
 * server is never shared, so a sloppy response cannot reach another client.
 */
export class Relay {
  readonly #client: Client;
  #server: (Channel & { origin: string }) | undefined;

  constructor(client: Client) {
    this.#client = client;
    client.wire.socket.once('close', () => this.close());
  }

  close(): void {
    this.#server?.wire.socket.destroy();
    this.#server = undefined;
  }

  /** Returns whether the client may send another request. */
  async pass(request: RequestHead): Promise<boolean> {
    const { url, path } = splitTarget(request.target);
    const { wire } = this.#client;
    const upload: Upload = { isDone: request.length === 0 };
    let more = false;
    try {
      more = await this.#answer(request, upload, ...(await this.#ask(request, upload, url, path)));
    } catch (error) {
      const { failure } = upload;
      await wire.write(failure instanceof Malformed ? badRequest(failure) : gatewayFailure(error as Error));
    }
    if (more) return true;
    this.close();
    wire.socket.end();
    await this.#client.promptly(Promise.resolve(upload.settled));
    return false;
  }

  async #ask(request: RequestHead, upload: Upload, url: URL, path: string): Promise<[Wire, ResponseHead]> {
    const client = this.#client;
    const { method, length, version } = request;
    if (this.#server?.origin !== url.origin || !this.#server.wire.isQuiet) this.close();
    const kept = this.#server;
    const server = kept ?? (await this.#open(url));
    const { wire, proxy } = server;
    const fields: Field[] = [['Host', url.host], ...endToEnd(request, length === 'chunked')];
    await wire.write(requestHead(server, method, url, path, fields));
    if (length !== 0) upload.settled = this.#upload(request, upload, wire);
    try {
      // RFC 9110 §15.2: HTTP/1.0 has no interim responses.
      const onInterim = (head: ResponseHead) => version === '1.1' && client.wire.write(responseHead(head, false, []));
      const response = await readResponseHead(wire, method, onInterim);
      if (proxy && response.status === 407) throw proxyRefusal(proxy, 407);
      return [wire, response];
    } catch (error) {
      // The server may have closed a kept connection just as we used it (RFC 9112 §9.3.1).
      const stale = kept && ['ECONNRESET', 'EPIPE'].includes(codeOf(error));
      if (!stale || length !== 0 || (method !== 'GET' && method !== 'HEAD')) throw error;
      this.close();
      return this.#ask(request, upload, url, path);
    }
  }

  async #open(url: URL): Promise<Channel> {
    const client = this.#client;
    const channel = await client.reach(endpointOf(url), (route) => openChannel(route, url));
    this.#server = { ...channel, origin: url.origin };
    const { socket } = channel.wire;
    socket.setTimeout(client.limits.idleTimeout, () => socket.destroy(codedError('ETIMEDOUT', 'no answer')));
    if (client.wire.socket.destroyed) this.close();
    return channel;
  }

  /** It reads to the body's end even if the server takes no more, since many a client listens only then. */
  async #upload(request: RequestHead, upload: Upload, server: Wire): Promise<void> {
    const chunked = request.length === 'chunked';
    try {
      for await (const bytes of readBody(this.#client.wire, request)) await writePiece(server, bytes, chunked);
      upload.isDone = true;
      if (chunked) await server.write(LAST_CHUNK);
    } catch (error) {
      upload.failure = error as Error;
      server.socket.destroy();
    }
  }

  async #answer(request: RequestHead, upload: Upload, server: Wire, response: ResponseHead): Promise<boolean> {
    const { wire, limits } = this.#client;
    const counted = typeof response.length === 'number';
    const chunked = !counted && request.version === '1.1';
    // After an early answer, a client may or may not send the rest of its body.
    const more = persists(request) && (counted || chunked) && upload.isDone;
    const stuck = () => reset(wire.socket);
    wire.socket.setTimeout(limits.idleTimeout, stuck);
    try {
      await wire.write(responseHead(response, chunked, [['Connection', more ? 'keep-alive' : 'close']]));
      for await (const bytes of readBody(server, response)) if (!(await writePiece(wire, bytes, chunked))) return false;
      if (chunked) await wire.write(LAST_CHUNK);
      if (!persists(response)) this.close();
      return more;
    } catch {
      await resetAfterDelivery(wire.socket);
      return false;
    } finally {
      wire.socket.setTimeout(0, stuck);
    }
  }
}

/** The path goes on as it came: `URL` would respell it, and break a signature. */
function splitTarget(target: string): { url: URL; path: string } {
  const [, start = '', path = ''] = /^(https?:\/\/[^/?#\\]+)(.*)$/is.exec(target) ?? [];
  const origin = percentEncode(start, /[\x80-\xff]/g);
  if (!URL.canParse(origin)) throw new Malformed('this is a proxy, so ask for a whole URL, or use CONNECT or SOCKS5');
  return { url: new URL(origin), path: path.startsWith('/') ? path : `/${path}` };
}

function responseHead(head: ResponseHead, chunked: boolean, more: Field[]): string {
  return formatHead(`HTTP/1.1 ${head.status} ${head.reason}`, [...endToEnd(head, chunked), ...more]);
}

/** The fields to pass on, with one statement of the length: the one that we went by. */
function endToEnd({ fields, version, length }: RequestHead | ResponseHead, chunked: boolean): Field[] {
  const stated = fields.first('content-length');
  // The answer to HEAD, or a 304, states the length of a body that it does not have.
  const value = length === 0 ? stated?.match(/^\d+/)?.[0] : typeof length === 'number' ? String(length) : undefined;
  return [
    ...fields.without([...HOP_BY_HOP, ...fields.tokens('connection'), 'content-length']),
    ...(value === undefined ? [] : [['Content-Length', value] as const]),
    ['Via', `${version} ebbtcp`],
    ...(chunked ? [['Transfer-Encoding', 'chunked'] as const] : []),
  ];
}

function writePiece(wire: Wire, bytes: Buffer, chunked: boolean): Promise<boolean> {
  return chunked ? wire.write(`${bytes.length.toString(16)}\r\n`, bytes, '\r\n') : wire.write(bytes);
}
