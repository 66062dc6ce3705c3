import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type net from 'node:net';
import { expect, it } from 'vitest';
import { errorOf, eventsOf, type Fixture, readAll } from './peers.ts';

const MIB = 1024 * 1024;

/** Writes until the peer's window and both buffers are full. Returns the last write, which is still waiting. */
async function fill(socket: net.Socket): Promise<{ written: Promise<unknown> }> {
  const chunk = Buffer.alloc(MIB);
  for (let count = 0; count < 200; count++) {
    const written = new Promise((resolve) => socket.write(chunk, resolve));
    const idle = once(socket.setTimeout(150), 'timeout').then(() => 'idle');
    if ((await Promise.race([written, idle])) === 'idle') return { written };
    socket.removeAllListeners('timeout').removeAllListeners('error');
  }
  throw new Error('200 MiB went into a socket that nobody reads');
}

export function streaming(fixture: Fixture): void {
  it('echoes, and counts the bytes', async () => {
    const { client, accepted } = await fixture.pair({ noDelay: true, keepAlive: true });
    accepted.pipe(accepted);
    const data = randomBytes(2 * MIB);
    expect((await readAll(client.end(data))).equals(data)).toBe(true);
    await once(client, 'close');
    for (const socket of [client, accepted]) {
      expect([socket.bytesRead, socket.bytesWritten]).toEqual([data.length, data.length]);
    }
  });

  it('takes strings, encodings, typed arrays and empty writes, corked or not', async () => {
    const { client, accepted } = await fixture.pair();
    client.write('é');
    client.write('');
    client.cork();
    client.write('2d', 'hex');
    client.write(new Uint8Array([0, 97, 98]).subarray(1));
    client.write(Buffer.alloc(0));
    expect([client.writableLength > 0, client.bytesWritten]).toEqual([true, 5]);
    client.uncork();
    client.end('Yw==', 'base64');
    expect(String(await readAll(accepted))).toBe('é-abc');
  });

  it('lets the caller reuse a buffer after its callback, and keep every chunk that it got', async () => {
    const { client, accepted } = await fixture.pair();
    const received = readAll(accepted);
    const data = randomBytes(MIB);
    const reused = Buffer.alloc(16_384);
    for (let at = 0; at < data.length; at += reused.length) {
      data.copy(reused, 0, at);
      await new Promise((resolve) => client.write(reused, resolve));
    }
    reused.fill(0);
    client.end();
    expect((await received).equals(data)).toBe(true);
  });

  it('holds a writer back while the reader is paused, and then goes on', async () => {
    const { client, accepted } = await fixture.pair();
    const { written } = await fill(client);
    expect(client.writableNeedDrain).toBe(true);
    expect(accepted.readableLength).toBeLessThan(4 * MIB);
    const ended = once(accepted.resume(), 'end');
    await Promise.all([written, once(client, 'drain')]);
    client.end();
    await ended;
    expect(accepted.bytesRead).toBe(client.bytesWritten);
  });

  it('settles a waiting write when destroyed, or reset by the peer', async () => {
    const first = await fixture.pair();
    const { written } = await fill(first.client);
    first.client.destroy();
    await written;

    const second = await fixture.pair();
    await fill(second.client);
    second.accepted.resetAndDestroy();
    expect((await errorOf(second.client)).code).toMatch(/ECONNRESET|EPIPE/);
  });

  it('ends its own side when the peer ends, and then refuses writes', async () => {
    const { client, accepted } = await fixture.pair();
    const events = eventsOf(client.resume(), 'end', 'finish');
    accepted.end();
    expect(await events).toEqual(['end', 'finish', 'close false']);
    expect(await new Promise((resolve) => client.write('x', resolve))).toMatchObject({ code: 'EPIPE' });
  });

  it('stays writable with allowHalfOpen', async () => {
    const { client, accepted } = await fixture.pair({}, { allowHalfOpen: true });
    client.end('question');
    expect(String(await readAll(accepted))).toBe('question');
    expect(accepted.readyState).toBe('writeOnly');
    accepted.end('answer');
    expect(String(await readAll(client))).toBe('answer');
  });

  it('lets code await the data, the end and the close in turn', async () => {
    const { client, accepted } = await fixture.pair();
    accepted.end('all');
    expect(String(await once(client, 'data'))).toBe('all');
    await once(client, 'end');
    expect(await once(client, 'close')).toEqual([false]);
  });

  it.each(['client', 'accepted'] as const)('resets the peer from the %s socket', async (side) => {
    const pair = await fixture.pair();
    const peer = side === 'client' ? pair.accepted : pair.client;
    const outcomes = Promise.all([errorOf(peer), eventsOf(peer, 'end'), eventsOf(pair[side].resetAndDestroy())]);
    expect(await outcomes).toEqual([
      expect.objectContaining({ message: 'read ECONNRESET', syscall: 'read', errno: -104 }),
      ['error ECONNRESET', 'close true'],
      ['close false'],
    ]);
  });

  it('keeps what arrived before a reset for a reader that outlives its failed write', async () => {
    const { client, accepted } = await fixture.pair({ highWaterMark: 1 } as object);
    const data = randomBytes(50_000);
    await new Promise((resolve) => accepted.write(data, resolve));
    const write = client._write.bind(client);
    const failed = new Promise((resolve) => {
      client._write = (chunk, encoding, done) =>
        write(chunk, encoding, (error) => done(void (error && resolve(error))));
    });
    await once(client.setTimeout(100), 'timeout');
    accepted.resetAndDestroy();
    const writer = setInterval(() => client.write('x'), 5);
    await failed.finally(() => clearInterval(writer));
    const chunks: Buffer[] = [];
    await eventsOf(client.on('data', (chunk) => chunks.push(chunk)));
    expect(Buffer.concat(chunks).equals(data)).toBe(true);
  });

  it('gets EPIPE from writing to a peer that has gone', async () => {
    const { client, accepted } = await fixture.pair({ allowHalfOpen: true });
    accepted.destroy();
    await once(client.resume(), 'end');
    const writer = setInterval(() => client.write('x'), 5);
    expect(await errorOf(client).finally(() => clearInterval(writer))).toMatchObject({
      code: 'EPIPE',
      syscall: 'write',
    });
  });

  it.each(['destroy', 'destroySoon'] as const)('delivers what was written before %s()', async (method) => {
    const { client, accepted } = await fixture.pair();
    await new Promise((resolve) => client.write('last words', resolve));
    client[method]();
    expect(String(await readAll(accepted))).toBe('last words');
  });

  it('emits timeout when idle, and stays open', async () => {
    const { client, accepted } = await fixture.pair();
    let cancelledCalls = 0;
    const cancelled = () => cancelledCalls++;
    accepted.setTimeout(1, cancelled).setTimeout(0, cancelled);
    await new Promise<void>((resolve) => client.setTimeout(20, resolve));
    expect([client.timeout, client.readyState, cancelledCalls]).toEqual([20, 'open', 0]);
    accepted.write('activity starts the timer again');
    await once(client, 'data');
    await once(client, 'timeout');
  });

  it('chains its setters, before and after connecting', async () => {
    const { client } = await fixture.pair();
    for (const socket of [client, new fixture.peers.client.Socket()]) {
      expect(socket.setNoDelay().setNoDelay(false).setKeepAlive(true, 1000).setKeepAlive().unref().ref()).toBe(socket);
    }
  });

  it('reads into the buffer given as onread, and pauses when told', async () => {
    const pieces: string[] = [];
    const buffer = Buffer.alloc(4);
    const callback = (length: number) => {
      pieces.push(buffer.toString('utf8', 0, length));
      setImmediate(() => client.resume());
      return false;
    };
    const { client, accepted } = await fixture.pair({ onread: { buffer, callback } });
    accepted.end('0123456789');
    await once(client, 'end');
    expect(pieces).toEqual(['0123', '4567', '89']);
  });
}
