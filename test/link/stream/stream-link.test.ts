import { once } from 'node:events';
import { Duplex, PassThrough } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { createStack, streamLink } from '../../../src/index.ts';
import { address, tcpPacket } from '../../support/packets.ts';
import { outbound } from '../support.ts';

const ROUTES = [
  { source: address('10.0.0.1'), destination: address('10.0.0.2') },
  { source: address('fd00::1'), destination: address('fd00::2') },
] as const;
const PACKET = tcpPacket(ROUTES[0], { payload: Buffer.alloc(1000) });

async function opened(stream: Duplex) {
  const received: Buffer[] = [];
  const events = {
    receive: (buffer: Buffer, start: number, end: number) => received.push(buffer.subarray(start, end)),
    ...{ endBatch: vi.fn(), writable: vi.fn(), drop: vi.fn(), warn: vi.fn(), fail: vi.fn() },
  };
  return { link: await streamLink(stream).open([{ address: ROUTES[0].source }], events), events, received };
}

describe('streamLink()', () => {
  it('finds the packets however the stream cuts them', async () => {
    const sizes = fc.array(fc.nat(200), { minLength: 1 });
    const property = fc.asyncProperty(sizes, fc.integer({ min: 1, max: 500 }), async (lengths, step) => {
      const packets = lengths.map((length) =>
        tcpPacket(ROUTES[length % 2 ? 1 : 0], { payload: Buffer.alloc(length, 7) }),
      );
      const stream = new PassThrough();
      const { received } = await opened(stream);
      await nextTurn();
      const bytes = Buffer.concat(packets);
      for (let at = 0; at < bytes.length; at += step) stream.write(bytes.subarray(at, at + step));
      await nextTurn();
      expect(received).toEqual(packets);
    });
    await fc.assert(property, { seed: 1, numRuns: 50 });
  });

  it('counts a chunk that is no packet, and goes on with the next', async () => {
    const stream = new PassThrough({ objectMode: true });
    const { received, events } = await opened(stream);
    for (const chunk of [Buffer.from('garbage'), 'text', PACKET.subarray(0, 100), new Uint8Array(PACKET)])
      stream.write(chunk);
    await nextTurn();
    expect([received, events.drop.mock.calls.flat()]).toEqual([[PACKET], Array(3).fill('linkMalformed')]);
  });

  it('passes backpressure on, and holds a bounded amount for a sender that ignores it', async () => {
    const stream = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
    const { link, events } = await opened(stream);
    stream.cork();
    const accepted = Array.from({ length: 2000 }, () => link.send(outbound(ROUTES[0].destination, PACKET)));
    expect([accepted[0], accepted[100]]).toEqual([true, false]);
    expect(stream.writableLength).toBeLessThan(1_100_000);
    expect(events.drop).toHaveBeenCalledWith('linkQueueFull');
    stream.uncork();
    await nextTurn();
    expect(events.writable).toHaveBeenCalledOnce();
  });

  it('fails once when the stream does', async () => {
    const stream = new PassThrough();
    const { events } = await opened(stream);
    stream.destroy(new Error('cut'));
    await nextTurn();
    await nextTurn();
    expect(events.fail.mock.calls).toEqual([
      [expect.objectContaining({ code: 'ERR_LINK_GONE', message: expect.stringContaining('cut') })],
    ]);
  });

  it('joins two stacks in one process, and closes the stream with its stack', async () => {
    const end = (other: () => Duplex): Duplex =>
      new Duplex({
        read() {},
        write(packet, _encoding, done) {
          other().push(packet);
          done();
        },
      });
    const left: Duplex = end(() => right);
    const right: Duplex = end(() => left);
    const client = await createStack({ link: streamLink(left), address: '10.0.0.1' });
    const server = await createStack({ link: streamLink(right), address: '10.0.0.2' });
    await once(server.createServer((socket) => socket.pipe(socket)).listen(7), 'listening');
    const data = Buffer.alloc(1_000_000, 'ebb');
    expect(Buffer.concat(await client.connect(7, '10.0.0.2').end(data).toArray()).equals(data)).toBe(true);
    await Promise.all([client.close(), server.close()]);
    expect([left.destroyed, right.destroyed]).toEqual([true, true]);
  });

  it('refuses what is not an open stream of bytes', async () => {
    await expect(opened({} as Duplex)).rejects.toThrow('takes a duplex stream');
    await expect(opened(new PassThrough().destroy())).rejects.toThrow('already closed');
    await expect(opened(new PassThrough().setEncoding('utf8'))).rejects.toThrow('yields text');
  });
});
