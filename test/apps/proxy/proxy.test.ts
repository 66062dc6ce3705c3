import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Connect } from '../../../src/apps/http/connect.ts';
import { proxyEnvironment } from '../../../src/apps/proxy/environment.ts';
import { startProxy } from '../../../src/apps/proxy/proxy.ts';
import { parseRequest } from '../../../src/apps/proxy/socks.ts';
import type { ServiceLimits } from '../../../src/apps/service.ts';
import { converse, httpOrigin, listening, serviceOnLoopback } from '../../support/origin.ts';

/** Whatever host is asked for, it connects on loopback. */
async function proxy(limits: Partial<ServiceLimits> = {}) {
  const hosts: string[] = [];
  const dial: Connect = (options) => {
    hosts.push(options.host);
    return connect({ ...options, host: '127.0.0.1' });
  };
  return { hosts, ...(await serviceOnLoopback((options) => startProxy({ connect: dial }, options), limits)) };
}

/** Answers only once its client has finished, so it needs a half-close to be passed on. */
function shouter(): Promise<number> {
  return listening(
    createServer({ allowHalfOpen: true }, (socket) => {
      let heard = '';
      socket.on('data', (chunk) => {
        heard += chunk;
      });
      socket.on('end', () => socket.end(heard.toUpperCase()));
    }),
  );
}

const NAME = [3, 6, ...Buffer.from('a.test')];
const socks = (address: number[], port: number, command = 1) =>
  Buffer.of(5, 1, 0, 5, command, 0, ...address, port >> 8, port & 255);
const socksAnswer = (code: number) => Buffer.of(5, 0, 5, code, 0, 1, 0, 0, 0, 0, 0, 0).toString('latin1');

test.each([
  ['192.0.2.1', [1, 192, 0, 2, 1]],
  ['a.test', NAME],
  ['fd00::1', [4, 0xfd, ...Array(14).fill(0), 1]],
])('SOCKS5 to %s, with data right behind the request', async (host, address) => {
  const { port, hosts } = await proxy();
  const answer = await converse(port, Buffer.concat([socks(address, await shouter()), Buffer.from('hello')]));
  expect([answer, hosts]).toEqual([`${socksAnswer(0)}HELLO`, [host]]);
});

test('CONNECT, with data right behind the request', async () => {
  const { port, hosts } = await proxy();
  const answer = await converse(port, `CONNECT [fd00::1]:${await shouter()} HTTP/1.1\r\nHost: x\r\n\r\nhello`);
  expect([answer, hosts]).toEqual(['HTTP/1.1 200 Connection established\r\n\r\nHELLO', ['fd00::1']]);
});

test('each protocol says why it refuses', async () => {
  const { port } = await proxy();
  const server = createServer();
  const closed = await listening(server);
  await once(server.close(), 'close');
  expect(await converse(port, socks(NAME, closed))).toBe(socksAnswer(5));
  expect(await converse(port, socks(NAME, closed, 2))).toBe(socksAnswer(7));
  expect(await converse(port, Buffer.of(5, 1, 2))).toBe('\x05\xff');
  const ask = (line: string) => converse(port, `${line} HTTP/1.1\r\nHost: x\r\n\r\n`);
  for (const line of [`CONNECT a.test:${closed}`, `GET http://a.test:${closed}/`]) {
    expect(await ask(line)).toMatch(/^HTTP\/1.1 502.*ECONNREFUSED/s);
  }
  for (const line of ['CONNECT a.test:70000', 'GET /']) expect(await ask(line)).toMatch(/^HTTP\/1.1 400/);
});

test('plain HTTP passes on bodies and end-to-end fields, over one connection to the server', async () => {
  const seen: unknown[] = [];
  const origin = await httpOrigin(async (request, response) => {
    seen.push([request.url, await text(request), request.rawHeaders.filter((_, at) => at % 2 === 0)]);
    response.setHeader('Set-Cookie', ['a=1', 'b=2']).end('ok');
  });
  const { port, hosts } = await proxy();
  const answers = await converse(
    port,
    `POST ${origin}/a/../b HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\nProxy-Authorization: p\r\n\r\n2\r\nhi\r\n0\r\n\r\n` +
      `GET ${origin}?q HTTP/1.1\r\nHost: x\r\nConnection: X-Hop\r\nX-Hop: 1\r\nX-Kept: 1\r\n\r\n`,
  );
  expect(answers.match(/Set-Cookie: a=1\r\nSet-Cookie: b=2/g)).toHaveLength(2);
  expect(seen).toEqual([
    ['/a/../b', 'hi', ['Host', 'Via', 'Transfer-Encoding']],
    ['/?q', '', ['Host', 'X-Kept', 'Via']],
  ]);
  expect(hosts).toHaveLength(1);
});

test.each(['SOCKS', 'HTTP'])("a server's reset reaches a %s client as a reset, not as an end", async (protocol) => {
  const server = createServer((socket) => socket.once('data', () => socket.write('HTTP/1.0 200 OK\r\n\r\nhalf')));
  const target = await listening(server);
  const client = connect((await proxy()).port, '127.0.0.1');
  const request = `GET http://a.test:${target}/ HTTP/1.0\r\n\r\n`;
  client.write(protocol === 'HTTP' ? request : Buffer.concat([socks(NAME, target), Buffer.from(request)]));
  const [peer] = await once(server, 'connection');
  client.on('data', (chunk) => chunk.includes('half') && peer.resetAndDestroy());
  await expect(once(client, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test('limits on header size, and on silence at every stage', async () => {
  const { port } = await proxy({ maxHeaderSize: 1000 });
  expect(await converse(port, `GET http://a.test/${'x'.repeat(1000)} HTTP/1.1\r\n\r\n`)).toMatch(/^HTTP\/1.1 431/);
  const hasty = await proxy({ idleTimeout: 300 });
  const openings = ['', Buffer.of(5, 9), 'GET http://a', socks(NAME, await shouter())];
  const answers = await Promise.all(openings.map((bytes) => converse(hasty.port, bytes, false)));
  expect(answers.slice(0, 2)).toEqual(['', '']);
});

test('a SOCKS request is understood at its last byte, and no sooner', () => {
  const property = fc.property(fc.domain(), fc.integer({ min: 1, max: 65535 }), (host, port) => {
    const bytes = socks([3, host.length, ...Buffer.from(host)], port).subarray(3);
    for (let cut = 0; cut < bytes.length; cut++) expect(parseRequest(bytes.subarray(0, cut))).toBeUndefined();
    expect(parseRequest(bytes)).toEqual({ host, port, length: bytes.length });
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("the proxy variables keep the user's exceptions", () => {
  expect(proxyEnvironment('127.0.0.1:9', { NO_PROXY: 'a.test, localhost' })).toMatchObject({
    HTTPS_PROXY: 'http://127.0.0.1:9',
    all_proxy: 'http://127.0.0.1:9',
    no_proxy: 'a.test,localhost,127.0.0.1,::1',
  });
});

/** A server that answers the first bytes of each connection, and keeps them. */
async function rawServer(answer: string) {
  const heard: string[] = [];
  const server = createServer((socket) =>
    socket.once('data', (head) => heard.push(head.toString('latin1')) && socket.end(answer, 'latin1')),
  );
  return { heard, origin: `http://a.test:${await listening(server)}` };
}

test('targets, reasons and values pass byte for byte, in both directions', async () => {
  const odd = '\xc3\xa0\xe9\x01\xa0';
  const disposition = `Content-Disposition: attachment; filename=${odd}\r\n`;
  const { heard, origin } = await rawServer(`HTTP/1.1 200 ${odd}\r\nContent-Length: 2\r\n${disposition}\r\nok`);
  const path = "/%2e/\xc3\xa0?a='\xff";
  const request = `POST ${origin}${path} HTTP/1.1\r\nContent-Length: 0\r\n${disposition}\r\n`;
  const answer = await converse((await proxy()).port, Buffer.from(request, 'latin1'));
  expect(answer).toContain(`HTTP/1.1 200 ${odd}\r\n${disposition}Content-Length: 2\r\n`);
  expect(heard[0]).toContain(`POST ${path} HTTP/1.1\r\nHost: ${origin.slice(7)}\r\n${disposition}`);
});

test.each([
  'Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
  'Content-Length: 1\r\nContent-Length: 1\r\n\r\na',
  'Content-Length: +1\r\n\r\na',
  'Content-Length:\r\n\r\n',
  'Content-Length : 1\r\n\r\na',
  'Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n',
  'A: 1\nContent-Length: 1\r\n\r\na',
  'A: 1\rContent-Length: 1\r\n\r\na',
  'A: 1\r\n Content-Length: 1\r\n\r\na',
  'Transfer-Encoding: chunked\r\n\r\n1\na\r\n0\r\n\r\n',
  'Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n0\r\n\r\n',
  'Transfer-Encoding: chunked\r\n\r\n1;x\ny\r\na\r\n0\r\n\r\n',
])('a request that goes on with %j is refused', async (rest) => {
  const origin = await httpOrigin((request, response) => request.resume().on('end', () => response.end()));
  const answer = await converse((await proxy()).port, `POST ${origin}/ HTTP/1.1\r\n${rest}`);
  expect(answer.match(/^HTTP\/1.1 \d+/gm)).toEqual(['HTTP/1.1 400']);
});

test('what a server sends beyond its response does not answer the next request', async () => {
  const whole = (body: string) => `HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n${body}`;
  const { origin } = await rawServer(whole('good') + whole('evil'));
  const answers = await converse((await proxy()).port, `GET ${origin}/ HTTP/1.1\r\n\r\n`.repeat(2));
  expect(answers.match(/good|evil/g)).toEqual(['good', 'good']);
});

test('a client that expects 100 hears it from the server', async () => {
  const origin = await httpOrigin((request, response) => request.pipe(response));
  const client = connect((await proxy()).port, '127.0.0.1');
  client.write(`PUT ${origin}/ HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n`);
  expect(String(await once(client, 'data'))).toMatch(/^HTTP\/1.1 100 /);
  expect(await text(client.end('hi'))).toMatch(/^HTTP\/1.1 200 .*\r\nhi\r\n0\r\n\r\n$/s);
});
