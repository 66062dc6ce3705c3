import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import express from 'express';
import { request } from 'undici';
import { beforeAll, describe, expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import type { Socket, Stack } from '../../../src/index.ts';
import { cleanUp, describeKernel, here, temporaryFolder } from '../../support/network.ts';
import { content, sha256 } from '../../support/origin.ts';
import { KERNEL, STACK, tunStack } from './tun-stack.ts';

const BODY = content(3_000_000);

interface Exchange {
  request: http.IncomingMessage | http2.Http2ServerRequest;
  response: { end(body: string): unknown };
}

/** Answers with the client's address, the protocol, and the hash of what was uploaded. */
async function describeRequest(request: Exchange['request'], response: Exchange['response']): Promise<void> {
  const { remoteAddress } = request.socket;
  response.end(`${remoteAddress} ${request.httpVersion} ${sha256(await buffer(request))}`);
}

describeKernel("Node's ecosystem", ['curl', 'wrk', 'openssl', 'nginx'], () => {
  let stack: Stack;
  let folder: string;
  let keys: { key: Buffer; cert: Buffer };

  beforeAll(async () => {
    stack = await tunStack();
    folder = temporaryFolder();
    writeFileSync(join(folder, 'file'), BODY);
    here().sh(`cd ${folder}; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 \
      -subj /CN=test -addext subjectAltName=IP:${KERNEL},IP:${STACK},DNS:origin.test -keyout key -out cert 2>&1`);
    keys = { key: readFileSync(join(folder, 'key')), cert: readFileSync(join(folder, 'cert')) };
    const server = `listen 443 ssl http2; listen 81 http2; ssl_certificate ${folder}/cert; ssl_certificate_key ${folder}/key;`;
    await here().nginx({ root: folder, server });
  });

  async function serve(server: net.Server): Promise<string> {
    await once(stack.attach(server).listen(0), 'listening');
    cleanUp(() => server.close());
    return `${STACK}:${(server.address() as net.AddressInfo).port}`;
  }

  async function curl(...args: string[]): Promise<string> {
    const { stdout, stderr } = await here().run('curl', ['-sS', '--cacert', 'cert', ...args], { cwd: folder });
    return stdout + stderr;
  }

  function watchClientSockets(): Socket[] {
    const sockets: Socket[] = [];
    const onSocket = (message: unknown) => sockets.push((message as { socket: Socket }).socket);
    subscribe('ebbtcp:client:socket', onSocket);
    cleanUp(() => unsubscribe('ebbtcp:client:socket', onSocket));
    return sockets;
  }

  describe('as a server', () => {
    it.each([
      ['http', 'http', '--http1.1', '1.1', () => http.createServer(describeRequest)],
      ['https', 'https', '--http1.1', '1.1', () => https.createServer(keys, describeRequest)],
      ['http2', 'http', '--http2-prior-knowledge', '2.0', () => http2.createServer(describeRequest)],
      ['http2 over TLS', 'https', '--http2', '2.0', () => http2.createSecureServer(keys, describeRequest)],
    ])('%s takes an upload from curl', async (_name, scheme, flag, version, create) => {
      const url = `${scheme}://${await serve(create())}/`;
      expect(await curl(flag, '--data-binary', '@file', url)).toBe(`${KERNEL} ${version} ${sha256(BODY)}`);
    });

    it('Express sends curl a file', async () => {
      const address = await serve(http.createServer(express().use(express.static(folder))));
      expect(await curl('-o', 'copy', `http://${address}/file`)).toBe('');
      expect(readFileSync(join(folder, 'copy')).equals(BODY)).toBe(true);
    });

    it.each(['keep-alive', 'close'])('http answers wrk without an error, with Connection: %s', async (connection) => {
      const address = await serve(http.createServer((_request, response) => response.end('ok')));
      const args = ['-t1', '-c20', '-d1s', '--timeout', '30s', '-H', `Connection: ${connection}`, `http://${address}/`];
      const { stdout } = await here().run('wrk', args);
      expect(Number(/(\d+) requests in/.exec(stdout)?.[1])).toBeGreaterThan(0);
      expect(stdout).not.toMatch(/Socket errors|Non-2xx/);
    });

    it('tls talks to openssl', async () => {
      const server = tls.createServer(keys, (socket) => socket.once('data', (data) => socket.end(`got ${data}`)));
      const args = ['s_client', '-quiet', '-verify_return_error', '-CAfile', 'cert', '-connect', await serve(server)];
      expect(await here().run('openssl', args, { cwd: folder, input: 'hi' })).toMatchObject({
        code: 0,
        stdout: 'got hi',
      });
    });

    it('tls finishes a long answer to a client that has ended its side', async () => {
      const address = await serve(tls.createServer(keys, (socket) => socket.resume().end(BODY)));
      const client = tls.connect({ host: STACK, port: Number(address.split(':')[1]), ca: keys.cert });
      expect(sha256(await buffer(client.end('question')))).toBe(sha256(BODY));
    });

    it("keeps an HTTP server's own timeouts, and its close() ends idle connections", async () => {
      const options = { headersTimeout: 500, connectionsCheckingInterval: 20, keepAliveTimeout: 600_000 };
      const server = http.createServer(options, (_request, response) => response.end('ok'));
      const port = Number((await serve(server)).split(':')[1]);
      const slow = net.connect(port, STACK);
      slow.write('GET / HTTP/1.1\r\n');
      expect(await text(slow)).toMatch(/^HTTP\/1.1 408/);

      const idle = net.connect(port, STACK);
      idle.write('GET / HTTP/1.1\r\nHost: test\r\n\r\n');
      await once(idle, 'data');
      await Promise.all([once(server.close(), 'close'), once(idle, 'end')]);
    });
  });

  describe('as a client of nginx', () => {
    it.each([
      ['http', http, () => stack.httpAgent({ keepAlive: true, background: true })],
      ['https', https, () => stack.httpsAgent({ keepAlive: true, background: true, ca: keys.cert })],
    ])('the %s agent reuses one background connection', async (scheme, { get }, create) => {
      const sockets = watchClientSockets();
      const agent = create();
      for (let round = 0; round < 2; round++) {
        const [response] = await once(get(`${scheme}://${KERNEL}/file`, { agent }), 'response');
        expect(response.socket.localAddress).toBe(STACK);
        expect((await buffer(response)).equals(BODY)).toBe(true);
      }
      expect(sockets.map((socket) => socket.info().rlwnd)).toEqual([expect.any(Number)]);
      agent.destroy();
    });

    it.each(['http', 'https'])('fetch and undici use the dispatcher for %s', async (scheme) => {
      const sockets = watchClientSockets();
      const lookup: net.LookupFunction = (_name, _options, callback) => callback(null, KERNEL, 4);
      const dispatcher = stack.dispatcher({ background: true, connect: { ca: keys.cert, lookup } });
      const url = `${scheme}://origin.test/file`;
      expect(BODY.equals(await (await fetch(url, { dispatcher })).bytes())).toBe(true);
      expect(BODY.equals(await (await request(url, { dispatcher })).body.bytes())).toBe(true);
      expect(sockets.reduce((sum, socket) => sum + socket.bytesRead, 0)).toBeGreaterThan(2 * BODY.length);
      expect(sockets[0]?.info().background).not.toBeNull();
      await dispatcher.close();
    });

    it('reports a refusal and an untrusted certificate through each client', async () => {
      const failures = { 444: 'ECONNREFUSED', 443: 'DEPTH_ZERO_SELF_SIGNED_CERT' };
      for (const [port, code] of Object.entries(failures)) {
        const url = `https://${KERNEL}:${port}/`;
        await expect(fetch(url, { dispatcher: stack.dispatcher() })).rejects.toMatchObject({ cause: { code } });
        await expect(once(https.get(url, { agent: stack.httpsAgent() }), 'response')).rejects.toMatchObject({ code });
        await expect(once(stack.connectTls({ host: KERNEL, port }), 'secureConnect')).rejects.toMatchObject({ code });
      }
    });

    it('lets a program exit while its agents keep idle TLS connections', async () => {
      const source = `import { once } from 'node:events'; import https from 'node:https'; import { createStack, tun } from 'ebbtcp';
        const stack = await createStack({ link: tun({ hostAddress: '10.98.0.1/24' }), address: '10.98.0.2' });
        const url = 'https://${KERNEL}/cert';
        await (await fetch(url, { dispatcher: stack.dispatcher({ keepAliveTimeout: 600_000 }) })).text();
        (await once(https.get(url, { agent: stack.httpsAgent({ keepAlive: true }) }), 'response'))[0].resume();
        process.on('beforeExit', () => console.log(stack.stats().connections));`;
      const env = { NODE_EXTRA_CA_CERTS: join(folder, 'cert') };
      const outcome = await here().run(process.execPath, ['--input-type=module', '-e', source], { env });
      expect(outcome).toMatchObject({ code: 0, stdout: '2\n', stderr: '' });
    });

    it('tls.connect runs over a socket', async () => {
      const socket = tls.connect({ socket: stack.connect(443, KERNEL), host: KERNEL, ca: keys.cert });
      socket.write('HEAD /file HTTP/1.0\r\n\r\n');
      expect(await text(socket)).toMatch(/^HTTP\/1.1 200/);
    });

    it.each([1000, 300_000])('tls loses none of %i bytes to a reader that starts late', async (size) => {
      const server = tls.createServer(keys, (peer) => peer.resume().end(BODY.subarray(0, size)));
      cleanUp(() => server.close());
      await once(server.listen(0), 'listening');
      const plain = stack.connect((server.address() as net.AddressInfo).port, KERNEL);
      const socket = tls.connect({ socket: plain, host: KERNEL, ca: keys.cert });
      let length = 0;
      await sleep(200);
      for await (const chunk of socket) length += await sleep(5, chunk.length);
      expect([length, plain.destroyed]).toEqual([size, true]);
    });

    it.each([
      ['http', () => stack.connect({ host: KERNEL, port: 81 })],
      ['https', () => stack.connectTls({ host: KERNEL, port: 443, ca: keys.cert, ALPNProtocols: ['h2'] })],
    ])('http2 downloads over %s', async (scheme, createConnection) => {
      const session = http2.connect(`${scheme}://${KERNEL}`, { createConnection });
      const bodies = await Promise.all([1, 2].map(() => buffer(session.request({ ':path': '/file' }))));
      expect(bodies.map(sha256)).toEqual([sha256(BODY), sha256(BODY)]);
      await new Promise<void>((resolve) => session.close(resolve));
    });
  });

  it.each(['server', 'client'])('ws echoes with the stack as %s', async (role) => {
    const server = http.createServer();
    new WebSocketServer({ server }).on('connection', (peer) => peer.on('message', (data) => peer.send(data)));
    if (role === 'client') await once(server.listen(8080, KERNEL), 'listening');
    const client =
      role === 'client'
        ? new WebSocket(`ws://${KERNEL}:8080`, { agent: stack.httpAgent() })
        : new WebSocket(`ws://${await serve(server)}`);
    await once(client, 'open');
    client.send(BODY);
    expect(BODY.equals((await once(client, 'message'))[0])).toBe(true);
    client.close(1000);
    expect((await once(client, 'close'))[0]).toBe(1000);
    server.close();
  });
});
