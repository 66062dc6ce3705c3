import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import net from 'node:net';
import { inherits } from 'node:util';
import { expect, it } from 'vitest';
import { errorOf, eventsOf, type Fixture, readAll, thrownBy, track } from './peers.ts';

function answering(...addresses: string[]): net.LookupFunction {
  return (_name, { all }, callback) => {
    const answers = addresses.map((address) => ({ address, family: address.includes(':') ? 6 : 4 }));
    setImmediate(() => (all ? callback(null, answers) : callback(null, addresses[0] as string, 4)));
  };
}

export function connecting(fixture: Fixture): void {
  it('takes every overload of connect', async () => {
    const { host, port } = await fixture.listen({}, (socket) => socket.end('hi'));
    const { client } = fixture.peers;
    const { connect, createConnection } = client;
    const ways: ((listener: () => void) => net.Socket)[] = [
      (listener) => connect(port, host, listener),
      (listener) => createConnection({ port, host }, listener),
      (listener) => connect({ port: String(port) as unknown as number, host }, listener),
      (listener) => new client.Socket().connect(port, host, listener),
      (listener) => new client.Socket({}).connect({ port, host }, listener),
    ];
    for (const way of ways) {
      let calls = 0;
      const socket = way(() => calls++);
      expect(socket).toBeInstanceOf(client.Socket);
      expect([String(await readAll(socket)), calls]).toEqual(['hi', 1]);
    }
  });

  it("makes Node's own kind of socket, with or without new, and for a subclass of either style", async () => {
    const { accepted, port } = await fixture.pair();
    const { client, server, host } = fixture.peers;
    function Old(this: net.Socket) {
      client.Socket.call(this);
    }
    inherits(Old, client.Socket);
    class New extends client.Socket {}
    const sockets = [Reflect.apply(client.Socket, undefined, []), Reflect.construct(Old, []), new New()];
    await Promise.all(sockets.map((socket) => once(track(socket).connect(port, host), 'connect')));
    expect([accepted, ...sockets].map((socket) => socket instanceof net.Socket)).toEqual([true, true, true, true]);
    expect([accepted instanceof server.Socket, sockets[1] instanceof Old]).toEqual([true, true]);
  });

  it('reaches its own host at the unspecified address', async () => {
    const { server } = fixture.peers;
    const listener = server.createServer((socket) => socket.end('myself')).listen(0);
    await once(listener, 'listening');
    expect(String(await readAll(server.connect((listener.address() as net.AddressInfo).port, '0.0.0.0')))).toBe(
      'myself',
    );
    listener.close();
  });

  it('does not share a port between a listener and a connection', async () => {
    const { client: socket, port } = await fixture.pair();
    const { client, clientAddress } = fixture.peers;
    const listener = client.createServer();
    expect((await errorOf(listener.listen(socket.localPort, clientAddress))).code).toBe('EADDRINUSE');
    await once(listener.listen(0, clientAddress), 'listening');
    const localPort = (listener.address() as net.AddressInfo).port;
    expect(await errorOf(fixture.connect({ port, localPort }))).toMatchObject({ code: 'EADDRINUSE', syscall: 'bind' });
    listener.close();
  });

  it('emits events in order', async () => {
    const { host, port } = await fixture.listen({}, (socket) => socket.end('hi'));
    const socket = fixture.connect({ host: 'peer.test', port, lookup: answering(host) });
    const events = await eventsOf(socket, 'lookup', 'connectionAttempt', 'connect', 'ready', 'data', 'end', 'finish');
    expect(events).toEqual(['lookup', 'connectionAttempt', 'connect', 'ready', 'data', 'end', 'finish', 'close false']);
  });

  it('reports its state', async () => {
    const { port } = await fixture.listen({}, (socket) => socket.resume());
    const socket = fixture.connect({ port }).resume();
    const state = () => [socket.readyState, socket.connecting, socket.pending];
    expect([...state(), socket.remoteAddress]).toEqual(['opening', true, true, undefined]);
    await once(socket, 'connect');
    expect(state()).toEqual(['open', false, false]);
    socket.end();
    expect(state()).toEqual(['readOnly', false, false]);
    await once(socket, 'close');
    expect(state()).toEqual(['closed', false, true]);
  });

  it('knows both addresses at both ends', async () => {
    const { client, accepted, port } = await fixture.pair();
    const { host, clientAddress } = fixture.peers;
    expect([client.remoteAddress, client.remotePort, client.remoteFamily]).toEqual([host, port, 'IPv4']);
    expect([accepted.localAddress, accepted.localPort, accepted.localFamily]).toEqual([host, port, 'IPv4']);
    expect(client.address()).toEqual({ address: clientAddress, family: 'IPv4', port: accepted.remotePort });
    expect(accepted.remoteAddress).toBe(clientAddress);
    expect(new fixture.peers.client.Socket().address()).toEqual({});
  });

  it('connects from a chosen address and port', async () => {
    const localPort = await fixture.closedPort();
    const { accepted } = await fixture.pair({ localAddress: fixture.peers.clientAddress, localPort });
    expect(accepted.remotePort).toBe(localPort);
  });

  it('fails to bind an address that it does not have', async () => {
    const error = await errorOf(fixture.connect({ port: 9, localAddress: '192.0.2.1' }));
    expect(error).toMatchObject({ code: 'EADDRNOTAVAIL', syscall: 'bind', message: 'bind EADDRNOTAVAIL 192.0.2.1' });
  });

  it('reports a refusal', async () => {
    const port = await fixture.closedPort();
    const { host } = fixture.peers;
    const socket = fixture.connect({ port });
    const [error, events] = await Promise.all([errorOf(socket), eventsOf(socket, 'connectionAttemptFailed', 'end')]);
    expect(error).toMatchObject({ code: 'ECONNREFUSED', errno: -111, syscall: 'connect', address: host, port });
    expect(error.message).toBe(`connect ECONNREFUSED ${host}:${port}`);
    expect(events).toEqual(['connectionAttemptFailed', 'error ECONNREFUSED', 'close true']);
  });

  it('connects again after closing', async () => {
    const socket = fixture.connect({ port: await fixture.closedPort() });
    await eventsOf(socket);
    const { host, port } = await fixture.listen({}, (accepted) => accepted.pipe(accepted));
    expect(String(await readAll(socket.connect(port, host).end('again')))).toBe('again');
  });

  it('passes on the error of a lookup', async () => {
    const failure = Object.assign(new Error('no such name'), { code: 'ENOTFOUND' });
    const lookup: net.LookupFunction = (_name, _options, callback) => setImmediate(callback, failure, '');
    const socket = fixture.connect({ host: 'peer.test', port: 9, lookup });
    expect(await eventsOf(socket, 'lookup')).toEqual(['lookup', 'error ENOTFOUND', 'close true']);
  });

  it('looks up one address when autoSelectFamily is off', async () => {
    const lookup = answering(fixture.peers.host);
    const { client } = await fixture.pair({ host: 'peer.test', lookup, autoSelectFamily: false });
    expect(client.remoteAddress).toBe(fixture.peers.host);
  });

  it('falls back to the other family', async () => {
    const { client } = await fixture.pair({ host: 'peer.test', lookup: answering('::1', fixture.peers.host) });
    expect(client.remoteFamily).toBe('IPv4');
  });

  it('throws for bad arguments', () => {
    const { client, host } = fixture.peers;
    const connect = (options: object) => thrownBy(() => client.connect({ host, ...options } as net.NetConnectOpts));
    expect(connect({})).toBe('ERR_MISSING_ARGS');
    for (const port of [-1, 65536, 1.5, 'http', '']) expect(connect({ port })).toBe('ERR_SOCKET_BAD_PORT');
    expect(connect({ port: 9, objectMode: true })).toBe('ERR_INVALID_ARG_VALUE');
    expect(connect({ port: 9, autoSelectFamilyAttemptTimeout: 0 })).toBe('ERR_OUT_OF_RANGE');
    for (const name of ['localPort', 'autoSelectFamily', 'keepAliveInitialDelay']) {
      expect(connect({ port: 9, [name]: 'yes' })).toBe('ERR_INVALID_ARG_TYPE');
    }
    expect(connect({ port: true })).toBe('ERR_INVALID_ARG_TYPE');
    expect(connect({ port: 9, localAddress: 'here' })).toBe('ERR_INVALID_IP_ADDRESS');
    expect(connect({ port: 9, host: 'peer.test', lookup: 1 })).toBe('ERR_INVALID_ARG_TYPE');
    expect(thrownBy(() => new client.Socket().setTimeout(-1))).toBe('ERR_OUT_OF_RANGE');
    expect(thrownBy(() => new client.Socket().setTimeout('1' as never))).toBe('ERR_INVALID_ARG_TYPE');
  });

  it('sends what was written before it connected', async () => {
    const { port } = await fixture.listen({}, (socket) => socket.pipe(socket));
    const socket = fixture.connect({ port });
    socket.write('one ');
    socket.end('two');
    expect(socket.bytesWritten).toBe(7);
    expect(String(await readAll(socket))).toBe('one two');
  });

  it('settles a write when destroyed before it connected', async () => {
    const socket = fixture.connect({ port: (await fixture.listen()).port });
    const written = new Promise((resolve) => socket.write('x', resolve));
    expect(await eventsOf(socket.destroy(), 'connect')).toEqual(['close false']);
    expect(await written).toMatchObject({ code: 'ERR_SOCKET_CLOSED_BEFORE_CONNECTION' });
  });

  it('refuses a write when it was never connected', async () => {
    const socket = track(new fixture.peers.client.Socket());
    socket.write('x');
    expect((await errorOf(socket)).code).toBe('ERR_SOCKET_CLOSED');
  });

  it('is destroyed by its AbortSignal', async () => {
    const controller = new AbortController();
    const { client, accepted, port } = await fixture.pair({ signal: controller.signal });
    controller.abort();
    const [events] = await Promise.all([eventsOf(client), once(accepted.resume(), 'close')]);
    expect(events).toEqual(['error ABORT_ERR', 'close true']);
    const late = fixture.connect({ port, signal: controller.signal });
    expect((await errorOf(late)).code).toBe('ABORT_ERR');
  });

  it('runs its events in the async context of connect()', async () => {
    const { port } = await fixture.listen({}, (socket) => socket.end('hi'));
    const storage = new AsyncLocalStorage<string>();
    const socket = storage.run('caller', () => fixture.connect({ port }));
    const seen: unknown[] = [];
    for (const event of ['connect', 'data', 'end']) socket.on(event, () => seen.push(storage.getStore()));
    await once(socket, 'close');
    expect(seen).toEqual(['caller', 'caller', 'caller']);
  });
}
