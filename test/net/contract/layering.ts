import { once } from 'node:events';
import http2 from 'node:http2';
import type net from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect, it, onTestFinished } from 'vitest';
import { content } from '../../support/origin.ts';
import { errorOf, eventsOf, type Fixture, TLS_CLIENT, TLS_SERVER, track } from './peers.ts';

/** TLS and HTTP/2 take a socket's handle over. */
export function layering(fixture: Fixture): void {
  const handTo = async (server: net.Server) => (await fixture.listen({}, (raw) => server.emit('connection', raw))).port;
  const tlsEcho = () => tls.createServer(TLS_SERVER, (socket) => socket.on('error', () => {}).pipe(socket));

  function session(createConnection: () => net.Socket): http2.ClientHttp2Session {
    const client = http2.connect('http://peer.test', { createConnection });
    onTestFinished(() => client.on('error', () => {}).destroy());
    return client;
  }

  it('upgrades to TLS after text, and gives old listeners no ciphertext', async () => {
    const { client, accepted } = await fixture.pair();
    accepted.once('data', () => {
      accepted.write('go ahead');
      tlsEcho().emit('connection', accepted);
    });
    const plain: string[] = [];
    client.setEncoding('utf8').on('data', (line: string) => plain.push(line));
    client.write('STARTTLS');
    await once(client, 'data');
    const secure = track(tls.connect({ ...TLS_CLIENT, socket: client }));
    expect([await text(secure.end('secret')), plain]).toEqual(['secret', ['go ahead']]);
  });

  it('runs TLS over a socket that connects later', async () => {
    const port = await handTo(tlsEcho());
    const socket = new fixture.peers.client.Socket();
    const secure = track(tls.connect({ ...TLS_CLIENT, socket }));
    socket.connect(port, fixture.peers.host);
    secure.write('late');
    expect(String(await once(secure, 'data'))).toBe('late');
  });

  it("carries bulk data over TLS, which knows the socket's state and addresses", async () => {
    const port = await handTo(tlsEcho());
    const secure = track(tls.connect({ ...TLS_CLIENT, socket: fixture.connect({ port }) }));
    expect(secure.connecting).toBe(true);
    await once(secure, 'connect');
    expect([secure.remotePort, secure.localAddress]).toEqual([port, fixture.peers.clientAddress]);
    const data = content(2_000_000);
    expect((await buffer(secure.end(data))).equals(data)).toBe(true);
  });

  it('passes a reset on to TLS', async () => {
    const { client, accepted } = await fixture.pair();
    tlsEcho().emit('connection', accepted);
    const secure = track(tls.connect({ ...TLS_CLIENT, socket: client }));
    secure.write('x');
    await once(secure, 'data');
    accepted.resetAndDestroy();
    expect((await errorOf(secure)).code).toBe('ECONNRESET');
  });

  it.each(['in the clear', 'over TLS'])("emits an HTTP/2 'response' before its 'data', %s", async (how) => {
    const secure = how === 'over TLS';
    const server = secure ? http2.createSecureServer(TLS_SERVER) : http2.createServer();
    server.on('request', (request, response) => response.end(request.socket.remoteAddress as string));
    const socket = fixture.connect({ port: await handTo(server) });
    const client = session(() => (secure ? tls.connect({ ...TLS_CLIENT, socket, ALPNProtocols: ['h2'] }) : socket));
    const events: string[] = [];
    const request = client.request().on('response', () => events.push('response'));
    await once(
      request.on('data', (data) => events.push(String(data))),
      'end',
    );
    expect(events).toEqual(['response', fixture.peers.clientAddress]);
  });

  it("emits no HTTP/2 'connect' if the port refuses", async () => {
    const port = await fixture.closedPort();
    const events = await eventsOf(session(() => fixture.connect({ port })) as never, 'connect');
    expect(events.slice(0, -1)).toEqual(['error ECONNREFUSED']);
  });

  it('delivers an HTTP/2 response whose socket is destroyed at the next turn', async () => {
    const server = http2.createServer();
    let raw: net.Socket;
    server.on('connection', (socket) => (raw = socket));
    server.on('stream', (stream) => {
      stream.on('error', () => {}).respond();
      stream.end('last');
      setImmediate(() => raw.destroy());
    });
    const port = await handTo(server);
    const client = session(() => fixture.connect({ port })).on('error', () => {});
    // Once the settings are agreed, no unread frame can turn the close into a reset.
    await Promise.all([once(client, 'localSettings'), once(client, 'remoteSettings')]);
    await new Promise((resolve) => client.ping(resolve));
    expect(String(await once(client.request(), 'data'))).toBe('last');
  });
}
