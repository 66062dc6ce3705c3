import type { BigIntStats, ReadStream } from 'node:fs';
import { access, constants, readdir, realpath, stat } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join, posix, relative, sep } from 'node:path';
import send from 'send';
import { codeOf } from '../../link/errors.ts';
import type { Service, ServiceOptions } from '../service.ts';
import { answerPlainly, inTurn, startHttpService } from './http-service.ts';
import { type Entry, indexPage } from './index-page.ts';

const READ_SIZE = 256 * 1024;

/** Serves a folder over HTTP, and nothing outside it or hidden in it. */
export async function startFileServer(folder: string, options: ServiceOptions): Promise<Service> {
  const root = await realpath(folder);
  const { logger } = options;
  return startHttpService(options, (request, response) => {
    const { method, url } = request;
    const client = request.socket.remoteAddress;
    response.on('close', () => {
      logger.info({ client, method, url, status: response.statusCode, complete: response.writableFinished }, 'request');
    });
    inTurn(response, () =>
      answer(root, request, response).catch((error) => {
        const status = error instanceof URIError ? 400 : codeOf(error) === 'EACCES' ? 403 : 500;
        if (status === 500) logger.error({ url, reason: error.message }, 'cannot serve');
        refuse(response, status);
      }),
    );
  });
}

async function answer(root: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (request.method !== 'GET' && request.method !== 'HEAD')
    return refuse(response.setHeader('Allow', 'GET, HEAD'), 405);
  // RFC 9112 §3.2.2: the target may be a whole URL.
  const target = (request.url ?? '').replace(/^https?:\/\/[^/]*|\?.*/gi, '');
  const path = posix.normalize(`/${decodeURIComponent(target)}`);
  const found = await lookUp(root, path);
  if (!found) return refuse(response, 404);
  if (found.isFile()) return sendFile(root, path, found, request, response);
  if (!path.endsWith('/')) return refuse(response.setHeader('Location', `${encodePath(path)}/`), 301);
  const index = await lookUp(root, `${path}index.html`);
  if (index?.isFile()) return sendFile(root, `${path}index.html`, index, request, response);
  const page = indexPage(path, await list(root, path));
  response.writeHead(200, { 'Content-Type': 'text/html; charset=utf-8', 'Content-Length': Buffer.byteLength(page) });
  response.end(page);
}

/** Finds a file or folder that may be served: neither its name nor where its links lead is hidden or outside. */
async function lookUp(root: string, path: string): Promise<BigIntStats | undefined> {
  // ".." starts with a dot too.
  const hidden = (name: string) => name.split(sep).some((part) => part.startsWith('.'));
  if (hidden(path)) return undefined;
  const real = await realpath(join(root, path)).catch(() => undefined);
  if (real === undefined || hidden(relative(root, real))) return undefined;
  const stats = await stat(real, { bigint: true });
  return stats.isFile() || stats.isDirectory() ? stats : undefined;
}

async function list(root: string, path: string): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const name of await readdir(join(root, path))) {
    const stats = await lookUp(root, path + name);
    if (stats) entries.push({ name, size: stats.isFile() ? Number(stats.size) : undefined });
  }
  return entries;
}

async function sendFile(
  root: string,
  path: string,
  stats: BigIntStats,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  await access(join(root, path), constants.R_OK);
  if (response.destroyed) return;
  // The tag that `send` makes is weak, and If-Range takes only a strong one.
  response.setHeader('ETag', `"${[stats.ino, stats.size, stats.mtimeNs].map((part) => part.toString(36)).join('-')}"`);
  response.setHeader('X-Content-Type-Options', 'nosniff');
  const options = { root, index: false, highWaterMark: READ_SIZE };
  send(request, encodePath(path), options)
    .on('error', (error) => refuse(response, error.status ?? 500))
    .on('stream', (file: ReadStream) => {
      // A file that shrank would leave the client waiting for the rest, or reading the next response as part of it.
      file.on('end', () => file.bytesRead < Number(response.getHeader('Content-Length')) && response.destroy());
    })
    .pipe(response);
}

function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}

function refuse(response: ServerResponse, status: number): void {
  if (response.headersSent) response.destroy();
  else answerPlainly(response, status);
}
