// A scripted server and a folder, for the tests of downloads.
import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingHttpHeaders, IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { parseDestination } from '../../../src/apps/download/destination.ts';
import { type DownloadOptions, download } from '../../../src/apps/download/download.ts';
import { parseUrl } from '../../../src/apps/download/input.ts';
import type { Connect } from '../../../src/apps/http/connect.ts';
import { temporaryFolder } from '../../support/network-host.ts';
import { content, httpOrigin, sha256 } from '../../support/origin.ts';

export const A = content(300_000, 'a');
export const B = content(300_000, 'b');
export const JUNE = 'Mon, 01 Jun 2026 10:00:00 GMT';

export interface Behaviour {
  body?: Buffer;
  headers?: Record<string, string>;
  /** Close after this many bytes of the response's body. */
  cut?: number;
  ignore?: 'range' | 'if-range';
  /** Send at most this much of a range. */
  cap?: number;
  /** Start a range this far from where it was asked to. */
  shift?: number;
}

export function respond(request: IncomingMessage, response: ServerResponse, behaviour: Behaviour): void {
  const { body = A, headers = { etag: '"a"' }, cut, ignore, cap = Infinity, shift = 0 } = behaviour;
  const asked = /^bytes=(\d+)-$/.exec(request.headers.range ?? '');
  const condition = request.headers['if-range'];
  const fresh = ignore === 'if-range' || !condition || Object.values(headers).includes(String(condition));
  const ranged = asked && fresh && ignore !== 'range';
  const start = ranged ? Number(asked[1]) + shift : 0;
  const part = ranged ? body.subarray(start, Math.min(body.length, start + cap)) : body;
  if (ranged) response.setHeader('content-range', `bytes ${start}-${start + part.length - 1}/${body.length}`);
  response.writeHead(ranged ? (part.length > 0 ? 206 : 416) : 200, { ...headers, 'content-length': part.length });
  if (cut === undefined) response.end(part);
  else response.write(part.subarray(0, cut), () => request.socket.end());
}

/** A server that answers each request by the next step, and repeats the last. */
export async function scene(...steps: (Behaviour | RequestListener)[]) {
  const requests: IncomingHttpHeaders[] = [];
  const origin = await httpOrigin((request, response) => {
    const step = steps[Math.min(requests.push(request.headers), steps.length) - 1] ?? {};
    if (typeof step === 'function') step(request, response);
    else respond(request, response, step);
  });
  const folder = temporaryFolder();
  const path = join(folder, 'big.iso');
  const get = (options: Partial<DownloadOptions> = {}, url = `${origin}/big.iso`) =>
    download(parseUrl(url), {
      connect,
      destination: parseDestination(folder),
      retries: 3,
      backoff: 1,
      timeout: 20_000,
      ...options,
    });
  const ranges = () => requests.map((each) => each.range);
  return {
    origin,
    steps,
    folder,
    path,
    get,
    requests,
    ranges,
    files: () => readdirSync(folder),
    saved: () => sha256(readFileSync(path)),
  };
}

/** Stops the download, as Ctrl-C does, once it holds `size` bytes. */
export function stopAt(size: number): Partial<DownloadOptions> {
  const controller = new AbortController();
  return { signal: controller.signal, onProgress: (held) => held >= size && controller.abort() };
}

export const stall: RequestListener = (_, response) =>
  response.writeHead(200, { etag: '"a"', 'content-length': A.length }).write(A.subarray(0, 100_000));
export const redirect =
  (location: string): RequestListener =>
  (_, response) =>
    response.writeHead(302, { location }).end();
export const status =
  (code: number, headers = {}): RequestListener =>
  (_, response) =>
    response.writeHead(code, headers).end('no');

/** Every name and port leads to the one server. */
export const always =
  (origin: string): Connect =>
  (options) =>
    connect({ ...options, host: '127.0.0.1', port: Number(new URL(origin).port) });
