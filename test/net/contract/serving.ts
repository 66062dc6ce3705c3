import { once } from 'node:events';
import type net from 'node:net';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { errorOf, eventsOf, type Fixture, readAll, thrownBy } from './peers.ts';

const NODE = Number.parseInt(process.versions.node, 10);

export function serving(fixture: Fixture): void {
  it('takes every overload of listen', async () => {
    const { host } = fixture.peers;
    const server = fixture.peers.server.createServer((socket) => socket.end('hi'));
    const ways: ((listener: () => void) => net.Server)[] = [
      (listener) => server.listen(listener),
      (listener) => server.listen(0, listener),
      (listener) => server.listen(0, 16, listener),
      (listener) => server.listen(0, '0.0.0.0', 16, listener),
      (listener) => server.listen('0', listener),
      (listener) => server.listen({ port: 0, host, backlog: 16 }, listener),
    ];
    for (const way of ways) {
      expect([server.listening, server.address()]).toEqual([false, null]);
      await new Promise<void>((resolve) => way(resolve));
      const { port } = server.address() as net.AddressInfo;
      expect([server.listening, String(await readAll(fixture.connect({ port })))]).toEqual([true, 'hi']);
      await once(server.close(), 'close');
    }
  });

  it('reports a port in use, and an address that it does not have', async () => {
    const { server, host, port } = await fixture.listen();
    expect(server.address()).toEqual({ address: host, family: 'IPv4', port });
    const second = fixture.peers.server.createServer();
    const error = await errorOf(second.listen(port, host));
    expect(error).toMatchObject({ code: 'EADDRINUSE', errno: -98, syscall: 'listen', address: host, port });
    expect(error.message).toBe(`listen EADDRINUSE: address already in use ${host}:${port}`);
    expect(await errorOf(second.listen(port, '192.0.2.1'))).toMatchObject({ code: 'EADDRNOTAVAIL', syscall: 'listen' });
    expect(second.listening).toBe(false);
  });

  it('throws for bad arguments, and fails to close twice', async () => {
    const { server } = await fixture.listen();
    expect(thrownBy(() => server.listen(0))).toBe('ERR_SERVER_ALREADY_LISTEN');
    server.close();
    expect(thrownBy(() => server.listen(65536))).toBe('ERR_SOCKET_BAD_PORT');
    expect(thrownBy(() => server.listen({ port: 0, host: 1 as never }))).toBe('ERR_INVALID_ARG_TYPE');
    expect(thrownBy(() => server.listen({}))).toBe('ERR_INVALID_ARG_VALUE');
    expect(await new Promise((resolve) => server.close(resolve))).toMatchObject({ code: 'ERR_SERVER_NOT_RUNNING' });
  });

  it('stops accepting on close, and emits close after its last connection', async () => {
    const { client, accepted, server, port } = await fixture.pair();
    let closed = false;
    const closing = once(server.close(), 'close').then(() => (closed = true));
    expect((await errorOf(fixture.connect({ port }))).code).toBe('ECONNREFUSED');
    expect([closed, await promisify(server.getConnections).call(server)]).toEqual([false, 1]);
    accepted.end('still here');
    expect(String(await readAll(client))).toBe('still here');
    await closing;
    expect(await promisify(server.getConnections).call(server)).toBe(0);
  });

  it('drops connections beyond maxConnections', async () => {
    const { server, port } = await fixture.pair();
    server.maxConnections = 1;
    const [[dropped], events] = await Promise.all([once(server, 'drop'), eventsOf(fixture.connect({ port }), 'end')]);
    expect(dropped).toMatchObject({
      localPort: port,
      remoteAddress: fixture.peers.clientAddress,
      remoteFamily: 'IPv4',
    });
    expect(events).toEqual(['end', 'close false']);
  });

  it.runIf(NODE >= 24)('drops every connection if maxConnections is 0', async () => {
    const { server, port } = await fixture.listen();
    server.maxConnections = 0;
    fixture.connect({ port });
    expect((await once(server, 'drop'))[0].localPort).toBe(port);
  });

  it.runIf(NODE >= 24)('shares a port among servers with reusePort', async () => {
    const { host, server } = fixture.peers;
    const options = { host, port: await fixture.closedPort(), reusePort: true };
    const servers = ['a', 'b'].map((name) => server.createServer((socket) => socket.end(name)).listen(options));
    await Promise.all(servers.map((each) => once(each, 'listening')));
    const replies = await Promise.all(Array.from({ length: 40 }, () => readAll(fixture.connect(options))));
    expect(new Set(replies.map(String))).toEqual(new Set(['a', 'b']));
    for (const each of servers) each.close();
  });

  it('reads nothing with pauseOnConnect until resumed', async () => {
    const { client, accepted } = await fixture.pair({}, { pauseOnConnect: true, highWaterMark: 1234 });
    client.end('waiting');
    await once(accepted.setTimeout(30), 'timeout');
    expect([accepted.isPaused(), accepted.bytesRead, accepted.readableHighWaterMark]).toEqual([true, 0, 1234]);
    expect(String(await readAll(accepted.resume()))).toBe('waiting');
  });

  it('is closed by its AbortSignal', async () => {
    const controller = new AbortController();
    const server = fixture.peers.server.createServer().listen({ port: 0, signal: controller.signal });
    await once(server, 'listening');
    controller.abort();
    await once(server, 'close');
    expect(server.listening).toBe(false);
  });

  it('keeps many connections apart', async () => {
    const { port } = await fixture.listen({}, (socket) => socket.pipe(socket));
    const messages = Array.from({ length: 100 }, (_, index) => `client ${index}`);
    const replies = await Promise.all(messages.map((message) => readAll(fixture.connect({ port }).end(message))));
    expect(replies.map(String)).toEqual(messages);
  });
}
