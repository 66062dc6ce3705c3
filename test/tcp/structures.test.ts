import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BufferPool } from '../../src/tcp/buffers/buffer-pool.ts';
import { ByteRing } from '../../src/tcp/buffers/byte-ring.ts';
import { ReceiveBuffer } from '../../src/tcp/buffers/receive-buffer.ts';
import { RangeSet } from '../../src/tcp/receive/range-set.ts';
import { checkScoreboard } from '../../src/tcp/recovery/invariants.ts';
import { Scoreboard } from '../../src/tcp/recovery/scoreboard.ts';
import { Segment } from '../../src/wire/segment.ts';
import { pattern } from './script.ts';

const steps = (kinds: string[], max: number) =>
  fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat(max), fc.nat(max)), { maxLength: 60, size: 'max' });
const check = (arbitrary, test) => fc.assert(fc.property(arbitrary, test), { seed: 1, numRuns: 200 });

describe('against a plain model', () => {
  it('RangeSet holds what a Set holds', () => {
    check(steps(['add', 'add', 'add', 'trim'], 100), (list) => {
      const set = new RangeSet();
      const model = new Set<number>();
      for (const [kind, start, size] of list) {
        const before = model.size;
        if (kind === 'trim') {
          set.removeBelow(start);
          for (let at = 0; at < start; at++) model.delete(at);
          continue;
        }
        const end = start + 1 + (size % 8);
        for (let at = start; at < end; at++) model.add(at);
        expect(set.add(start, end)).toBe(model.size - before);
      }
      const positions = Array.from({ length: 120 }, (_, at) => at);
      expect(positions.map((at) => set.nextAbsent(at) > at)).toEqual(positions.map((at) => model.has(at)));
      expect(set.size).toBe(positions.filter((at) => model.has(at) && !model.has(at - 1)).length);
    });
  });

  it('ByteRing returns what was written, beyond 2^32 too, and gives its memory back', () => {
    check(steps(['write', 'read'], 9000), (list) => {
      const pool = new BufferPool(Infinity);
      const ring = new ByteRing(pool, 2 ** 32 - 20_000);
      const segment = new Segment();
      for (const [kind, size] of list) {
        if (kind === 'write') ring.write(ring.end, pattern(ring.end - 3, ring.end + size + 1), 3, size + 1);
        const length = Math.min(size, ring.end - ring.start);
        if (kind === 'write' || length === 0) continue;
        ring.lend(segment, ring.start, length);
        const lent = segment.payload.subarray(segment.payloadStart, segment.payloadStart + length);
        expect(lent.equals(pattern(ring.start, ring.start + length))).toBe(true);
        ring.discardTo(ring.start + length);
      }
      ring.discardTo(ring.end);
      expect(pool.used).toBe(0);
    });
  });

  it('ByteRing shrinks when it is mostly empty, and keeps what it holds', () => {
    const pool = new BufferPool(Infinity);
    const ring = new ByteRing(pool, 1);
    ring.write(1, pattern(1, 7e6), 0, 7e6 - 1);
    ring.discardTo(5e6);
    expect(pool.used).toBe(2 ** 23);
    ring.discardTo(6e6);
    const rest = Buffer.alloc(1e6);
    ring.copyTo(rest, 6e6, 1e6);
    expect([pool.used, rest.equals(pattern(6e6, 7e6))]).toEqual([2 ** 21, true]);
  });

  it('BufferPool reuses a large buffer, but does not keep it for good', () => {
    const pool = new BufferPool(Infinity);
    const large = pool.take(2 ** 23);
    pool.give(large);
    expect(pool.take(2 ** 23) === large).toBe(true);
    pool.give(large);
    for (let count = 0; count < 256; count++) pool.give(pool.take(4096));
    expect(pool.take(2 ** 23) === large).toBe(false);
  });

  it('the scoreboard keeps its books, and reports each byte delivered once', () => {
    check(steps(['add', 'add', 'ack', 'sack', 'sack', 'lose', 'resend', 'undo'], 5000), (list) => {
      const board = new Scoreboard();
      let delivered = 0;
      const listener = { onDelivered: (range, end) => (delivered += end - range.start) };
      for (const [kind, a, b] of list) {
        const at = board.una + (a % (board.flightSize || 1));
        const range = board.find(at);
        if (kind === 'add') board.add(a + 1, 100, 0);
        else if (kind === 'ack') board.acknowledge(Math.min(at, board.una + 700), listener);
        else if (kind === 'sack') board.sack(at, Math.min(at + (b % 900), board.nxt), Infinity, listener);
        else if (kind === 'lose' && range?.state === 'in-flight') board.markLost(range, 'rack');
        else if (kind === 'resend' && board.lost.first) {
          board.gatherLost(board.lost.first, b);
          board.resend(board.lost.first, 80, 0);
        } else if (kind === 'undo') board.forgetLosses();
        checkScoreboard(board);
        expect(delivered).toBe(board.una - 1 + board.sackedBytes);
      }
    });
  });
});

describe('ReceiveBuffer', () => {
  it('keeps large packets uncopied behind a small one that waits in the ring', () => {
    const pool = new BufferPool(2 ** 24);
    const buffer = new ReceiveBuffer(pool);
    const store = (from, to, nxt = from) => {
      const segment = Object.assign(new Segment(), { payload: pattern(from, to), mayKeepPayload: true });
      buffer.store(from, segment, 0, to - from, nxt, false);
      return segment.payload.buffer;
    };
    store(1, 101);
    const kept = store(101, 60_101);
    // Beyond a hole, data stays in the ring.
    store(60_201, 60_301, 60_101);
    store(60_301, 120_301, 60_101);
    store(60_101, 60_201);
    const chunks = [];
    while (buffer.taken < 120_301) chunks.push(buffer.take(120_301));
    expect(Buffer.concat(chunks).equals(pattern(1, 120_301))).toBe(true);
    expect(chunks[1].buffer).toBe(kept);
    expect(pool.used).toBe(0);
  });
});
