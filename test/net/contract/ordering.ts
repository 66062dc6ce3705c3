import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import net from 'node:net';
import { expect, it } from 'vitest';
import { content } from '../../support/origin.ts';
import { type Fixture, track } from './peers.ts';

const DATA = content(200_000);

/** Node runs ticks and promises after each event from the kernel, and programs count on it. */
export function ordering(fixture: Fixture): void {
  it("feeds a reader that calls read() once for each 'readable'", async () => {
    const { client, accepted } = await fixture.pair();
    const chunks: Buffer[] = [];
    client.on('readable', () => chunks.push(client.read() ?? Buffer.alloc(0)));
    accepted.end(DATA);
    await once(client, 'end');
    expect(Buffer.concat(chunks).equals(DATA)).toBe(true);
  });

  it('loses nothing to a reader that awaits one chunk at a time', async () => {
    const { client, accepted } = await fixture.pair();
    const ended = once(client, 'end');
    accepted.end(DATA);
    const chunks: Buffer[] = [];
    for (;;) {
      const [chunk] = await Promise.race([once(client, 'data'), ended]);
      if (chunk === undefined) break;
      chunks.push(chunk);
    }
    expect(Buffer.concat(chunks).equals(DATA)).toBe(true);
  });

  it('loses nothing to a server that awaits one connection at a time', async () => {
    const { server, port } = await fixture.listen();
    const clients = Array.from({ length: 10 }, () => fixture.connect({ port }).on('error', () => {}));
    const ports = new Set<number>();
    while (ports.size < clients.length) ports.add((await once(server, 'connection'))[0].remotePort);
    expect(ports).toEqual(new Set(clients.map((client) => client.localPort)));
  });

  it('lets a promise use the buffer of onread before it is filled again', async () => {
    const pieces: Buffer[] = [];
    const buffer = Buffer.alloc(1000);
    const callback = (length: number) => {
      queueMicrotask(() => pieces.push(Buffer.from(buffer.subarray(0, length))));
      return true;
    };
    const { client, accepted } = await fixture.pair({ onread: { buffer, callback } });
    accepted.end(DATA);
    await once(client, 'end');
    expect([Buffer.concat(pieces).equals(DATA), client.bytesRead]).toEqual([true, DATA.length]);
  });

  it('asks the function of onread for a buffer after each read, and emits no data', async () => {
    const pieces: Uint8Array[] = [];
    let asked = 0;
    const buffer = () => new Uint8Array(1000 * ++asked);
    const callback = (length: number, filled: Uint8Array) => pieces.push(filled.subarray(0, length)) > 0;
    const { client, accepted } = await fixture.pair({ onread: { buffer, callback } });
    client.on('data', () => pieces.push(Buffer.from('stray')));
    accepted.end(DATA);
    await once(client, 'end');
    expect([Buffer.concat(pieces).equals(DATA), asked]).toEqual([true, pieces.length + 1]);
  });

  it("emits 'connection' in the async context of listen(), and the socket's events in none", async () => {
    const storage = new AsyncLocalStorage<string>();
    const seen: unknown[] = [];
    const { port } = await storage.run('server', () =>
      fixture.listen({}, (socket) => {
        seen.push(storage.getStore());
        socket.on('data', () => seen.push(storage.getStore())).on('end', () => seen.push(storage.getStore()));
      }),
    );
    await storage.run('client', () => once(fixture.connect({ port }).end('x').resume(), 'close'));
    expect(seen).toEqual(['server', undefined, undefined]);
  });

  it('calls back from end() on a socket that never connected, if Node does', async () => {
    const callsBack = (socket: net.Socket) =>
      new Promise((resolve) => {
        track(socket).end(() => resolve(true));
        setImmediate(resolve, false);
      });
    expect(await callsBack(new fixture.peers.client.Socket())).toBe(await callsBack(new net.Socket()));
  });
}
