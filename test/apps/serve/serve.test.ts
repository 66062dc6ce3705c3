import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startEchoServer } from '../../../src/apps/serve/echo.ts';
import { startFileServer } from '../../../src/apps/serve/file-server.ts';
import type { ServiceLimits } from '../../../src/apps/service.ts';
import { temporaryFolder } from '../../support/network-host.ts';
import { converse, serviceOnLoopback } from '../../support/origin.ts';

const BIG = 64_000_000;

async function site(limits: Partial<ServiceLimits> = {}) {
  const outside = temporaryFolder();
  const root = join(outside, 'www');
  mkdirSync(join(root, 'sub dir'), { recursive: true });
  for (const name of ['../secret', '../www-secret', '.env']) writeFileSync(join(root, name), 'secret');
  for (const name of ['a.txt', '<b>"é#%.txt', 'big', 'sub dir/index.html'])
    writeFileSync(join(root, name), '0123456789');
  truncateSync(join(root, 'big'), BIG);
  const links = { out: '../secret', sibling: '../www-secret', up: '..', env: '.env', 'alias.txt': 'a.txt' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(root, name));
  execFileSync('mkfifo', [join(root, 'fifo')]);
  const service = await serviceOnLoopback((options) => startFileServer(root, options), limits);
  const ask = (line: string, header = '') => converse(service.port, `${line} HTTP/1.1\r\nHost: x\r\n${header}\r\n`);
  return { ...service, root, ask, url: `http://127.0.0.1:${service.port}` };
}

test('types, HEAD, and ranges that depend on a strong ETag', async () => {
  const { ask } = await site();
  const head = await ask('HEAD /a.txt?x');
  expect(head).toMatch(/text\/plain.*Content-Length: 10\r\n.*\r\n\r\n$/s);
  const etag = /ETag: (".*")/.exec(head)?.[1];
  expect(await ask('GET /a.txt', `Range: bytes=7-\r\nIf-Range: ${etag}\r\n`)).toMatch(/^HTTP\/1.1 206.*\n789$/s);
  expect(await ask('GET /a.txt', 'Range: bytes=7-\r\nIf-Range: "old"\r\n')).toMatch(/^HTTP\/1.1 200.*\n0123456789$/s);
  expect(await ask('GET /a.txt', 'Range: bytes=70-\r\n')).toMatch(/^HTTP\/1.1 416.*bytes \*\/10/s);
});

test('several requests on one connection', async () => {
  const answers = await converse((await site()).port, 'GET /alias.txt HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(3));
  expect(answers.match(/0123456789/g)).toHaveLength(3);
});

test('the index escapes names, and lists only what can be fetched', async () => {
  const { url } = await site();
  const page = await (await fetch(url)).text();
  expect(page).toContain('&lt;b&gt;&quot;é#%.txt');
  const links = [...page.matchAll(/href="(.*?)"/g)].map(([, href]) => href);
  expect(links).toEqual(['sub%20dir/', '%3Cb%3E%22%C3%A9%23%25.txt', 'a.txt', 'alias.txt', 'big']);
  for (const href of [links[1], 'sub dir']) expect(await (await fetch(`${url}/${href}`)).text()).toBe('0123456789');
});

test('nothing outside the folder, hidden or special is served', async () => {
  const { ask } = await site();
  for (const path of [
    '../secret',
    '%2e%2e%2fsecret',
    'out',
    'sibling',
    'up/secret',
    'up/',
    '.env',
    'env',
    'fifo',
    'a.txt%00',
  ]) {
    expect(await ask(`GET /${path}`), path).toMatch(/^HTTP\/1.1 404/);
  }
  expect(await ask('GET /%zz')).toMatch(/^HTTP\/1.1 400/);
  expect(await ask('PUT /a.txt')).toMatch(/^HTTP\/1.1 405/);
  expect(await ask('GET //sub%20dir')).toContain('Location: /sub%20dir/\r');
});

test('limits on header size and connections', async () => {
  const { ask, port } = await site({ maxHeaderSize: 1000, maxConnections: 2 });
  expect(await ask('GET /a.txt', `X: ${'x'.repeat(1000)}\r\n`)).toMatch(/^HTTP\/1.1 431/);
  const held = [connect(port, '127.0.0.1'), connect(port, '127.0.0.1')].map((socket) => socket.on('error', () => {}));
  await Promise.all(held.map((socket) => once(socket, 'connect')));
  expect(await ask('GET /a.txt')).toBe('');
});

test('a head that trickles in for ever is cut off', async () => {
  const socket = connect((await site({ idleTimeout: 200 })).port, '127.0.0.1')
    .on('error', () => {})
    .resume();
  socket.write('GET / HTTP/1.1\r\nX: ');
  const trickle = setInterval(() => socket.write('x'), 20);
  await new Promise((resolve) => socket.on('close', resolve));
  clearInterval(trickle);
  expect(socket.bytesWritten).toBeLessThan(1000);
});

test('a client that stops reading loses its place', async () => {
  const { ask, port } = await site({ idleTimeout: 300, maxConnections: 1 });
  const stuck = connect(port, '127.0.0.1').on('error', () => {});
  stuck.write('GET /big HTTP/1.1\r\nHost: x\r\n\r\n');
  await once(stuck, 'readable');
  await expect.poll(() => ask('GET /a.txt'), { timeout: 20_000 }).toMatch(/^HTTP\/1.1 200/);
  stuck.destroy();
});

test('a stop lets a download finish, and resets one that outlasts the grace', async () => {
  const patient = await site();
  const response = await fetch(`${patient.url}/big`);
  const [body] = await Promise.all([response.arrayBuffer(), patient.stop(60_000)]);
  expect(body.byteLength).toBe(BIG);

  const hasty = await site();
  const unread = await fetch(`${hasty.url}/big`);
  await hasty.stop(0);
  await expect(unread.arrayBuffer()).rejects.toThrow();
});

test('a file that shrinks while it is sent breaks the connection', async () => {
  const { url, root } = await site();
  const response = await fetch(`${url}/big`);
  truncateSync(join(root, 'big'), 10);
  await expect(response.arrayBuffer()).rejects.toThrow();
});

test('the echo server answers after a half-close, and drops an idle client', async () => {
  expect(await converse((await serviceOnLoopback(startEchoServer)).port, 'hello')).toBe('hello');
  expect(await converse((await serviceOnLoopback(startEchoServer, { idleTimeout: 50 })).port, '', false)).toBe('');
});
