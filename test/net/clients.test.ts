import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type net from 'node:net';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { type StackPair, stackPair } from '../support/stack-pair.ts';
import { eventsOf, TLS_CLIENT, TLS_SERVER } from './contract/peers.ts';

const lookup: net.LookupFunction = (_name, _options, callback) => setImmediate(callback, null, '10.0.0.2', 4);
const ORIGIN = { ...TLS_CLIENT, host: 'origin.test', port: 443, lookup };
const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);

let pair: StackPair;

beforeAll(async () => {
  pair = await stackPair();
  const { server } = pair;
  server.attach(https.createServer(TLS_SERVER, (_request, response) => response.end('origin'))).listen(443);
  server.attach(tls.createServer(TLS_SERVER, (socket) => socket.end('0123456789'))).listen(444);
  const proxy = http.createServer((request, response) => response.end(`proxied ${request.url}`));
  proxy.on('connect', (_request, socket: net.Socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(server.connect(443, '10.0.0.2')).pipe(socket);
  });
  server.attach(proxy).listen(3128);
});

afterAll(() => pair.close());

it('gives TLS sockets the state and the events of connecting', async () => {
  const request = https.get({ ...ORIGIN, agent: pair.client.httpsAgent() }, (response) => response.resume());
  const [ofAgent] = await once(request, 'socket');
  const sockets = [ofAgent, pair.client.connectTls({ ...ORIGIN, port: 444 }).resume()];
  expect(sockets.map((socket) => socket.connecting)).toEqual([true, true]);
  const events = await Promise.all(sockets.map((socket) => eventsOf(socket, 'lookup', 'connect', 'secureConnect')));
  expect(events).toEqual(sockets.map(() => ['lookup', 'connect', 'secureConnect', 'close false']));
});

it('reports an aborted signal once, though the port is closed too', async () => {
  const socket = pair.client.connectTls({ ...ORIGIN, port: 9, signal: AbortSignal.abort() });
  expect((await eventsOf(socket)).slice(0, -1)).toEqual(['error ABORT_ERR']);
});

it('reads TLS into the buffer of onread', async () => {
  const pieces: string[] = [];
  const buffer = Buffer.alloc(4);
  const callback = (length: number) => pieces.push(buffer.toString('utf8', 0, length)) > 0;
  await once(pair.client.connectTls({ ...ORIGIN, port: 444, onread: { buffer, callback } }), 'end');
  expect(pieces).toEqual(['0123', '4567', '89']);
});

it.runIf(major > 24 || (major === 24 && minor >= 5))("follows an agent's proxyEnv", async () => {
  const proxyEnv = { http_proxy: 'http://10.0.0.2:3128', https_proxy: 'http://10.0.0.2:3128' };
  const plain = http.get('http://elsewhere.test/a', { agent: pair.client.httpAgent({ proxyEnv } as object) });
  expect(await text((await once(plain, 'response'))[0])).toBe('proxied http://elsewhere.test/a');
  const agent = pair.client.httpsAgent({ ...TLS_CLIENT, proxyEnv } as object);
  expect(await text((await once(https.get('https://elsewhere.test/', { agent }), 'response'))[0])).toBe('origin');
});
