import { expect, test } from 'vitest';
import { ACK, FIN, RST, SYN } from '../../src/wire/segment.ts';
import { distance } from '../../src/wire/sequence.ts';
import { BareHost, type BareHostOptions, only, PEER_ISS, PORT } from '../support/bare-host.ts';

/** A connection that we closed first. The peer's last timestamp was 100. */
function inTimeWait(hasTimestamps = true, options: BareHostOptions = {}) {
  const bare = new BareHost(options);
  const listener = bare.listen();
  const { connection, user, next } = bare.handshake({ hasTimestamps, tsval: 100 });
  connection.shutdown();
  bare.packets();
  const fin = { ...next, flags: FIN | ACK, ack: (next.ack + 1) >>> 0 };
  const lastAck = only(bare.exchange(fin));
  return { bare, listener, user, fin, lastAck };
}

test('TIME-WAIT holds no connection, buffer or process, and ends after 60 s', () => {
  const { bare, user } = inTimeWait();
  expect(user.closed).toBe('cleanly');
  expect(bare.busy).toBe(false);
  bare.advance(59_999);
  expect(bare.host.stats()).toMatchObject({ connections: 0, timeWait: 1, bufferBytes: 0 });
  bare.advance(1);
  expect(bare.host.stats()).toMatchObject({ timeWait: 0, timers: 0 });
});

test('each repeated FIN is acknowledged, and starts the wait over', () => {
  const { bare, fin, lastAck } = inTimeWait();
  bare.advance(50_000);
  const { seq, ack, window, tsval } = lastAck;
  const expected = [{ flags: ACK, seq, ack, window, tsval: (tsval + 50_000) >>> 0, tsecr: 100 }];
  expect(bare.exchange(fin)).toMatchObject(expected);
  expect(bare.exchange(fin)).toMatchObject(expected);
  bare.advance(59_000);
  expect(bare.host.stats().timeWait).toBe(1);
  bare.advance(1000);
  expect(bare.host.stats().timeWait).toBe(0);
});

test('a reset does not end it (RFC 1337)', () => {
  const { bare, fin } = inTimeWait();
  expect(bare.exchange({ ...fin, flags: RST, seq: fin.seq + 1 })).toEqual([]);
  expect(bare.host.stats().timeWait).toBe(1);
});

test('an acceptable ACK draws nothing, and stray ones draw two a second', () => {
  const { bare, fin } = inTimeWait();
  expect(bare.exchange({ ...fin, flags: ACK, seq: fin.seq + 1 })).toEqual([]);
  const stray = { ...fin, flags: ACK, seq: 1 };
  expect([bare.exchange(stray).length, bare.exchange(stray).length]).toEqual([1, 0]);
  bare.advance(500);
  expect(bare.exchange(stray)).toHaveLength(1);
});

test('a SYN-ACK draws a challenge ACK, at the same limited rate', () => {
  const { bare, fin, lastAck } = inTimeWait();
  const synAck = { ...fin, flags: SYN | ACK };
  expect(bare.exchange(synAck)).toMatchObject([{ flags: ACK, seq: lastAck.seq, ack: lastAck.ack }]);
  expect(bare.exchange(synAck)).toEqual([]);
});

test.each([
  [false, undefined],
  [true, 50],
])('after timestamps %s, a SYN that looks old gets in once its sender has reset our challenge', (before, tsval) => {
  const { bare, lastAck } = inTimeWait(before);
  const syn = { flags: SYN, seq: (PEER_ISS - 5000) >>> 0, hasTimestamps: before, tsval: tsval ?? 0 };
  const answerAfterReset = (seq) => {
    bare.exchange({ flags: RST, seq });
    expect(bare.host.stats().timeWait).toBe(1);
    bare.advance(1000);
    return only(bare.exchange(syn)).flags;
  };
  // The first reset answers no challenge, and the second does not name it.
  expect([lastAck.ack, lastAck.ack + 1, lastAck.ack].map(answerAfterReset)).toEqual([ACK, ACK, SYN | ACK]);
});

const OLD = PEER_ISS + 1;
const NEW = PEER_ISS + 2;

test.each([
  [true, 101, OLD, true],
  [true, 100, NEW, true],
  [true, 100, OLD, false],
  [true, 99, NEW, false],
  [true, undefined, NEW, true],
  [true, undefined, OLD, false],
  [false, 1, OLD, true],
  [false, undefined, NEW, true],
  [false, undefined, OLD, false],
])('RFC 6191: after timestamps %s, a SYN with TSval %s and sequence %i opens: %s', (before, tsval, seq, opens) => {
  const { bare, lastAck } = inTimeWait(before);
  const replies = bare.exchange({ flags: SYN, seq, hasTimestamps: tsval !== undefined, tsval: tsval ?? 0 });
  expect(replies.map((reply) => reply.flags)).toEqual([opens ? SYN | ACK : ACK]);
  expect(bare.host.stats().timeWait).toBe(opens ? 0 : 1);
  if (opens) expect(distance(only(replies).seq, lastAck.seq)).toBeGreaterThan(65_535);
});

test('a new SYN never gets a cookie: it skips the backlog, and waits if the half-open are at their limit', () => {
  const { bare, listener, lastAck } = inTimeWait(false, { limits: { halfOpen: 2 } });
  listener.close();
  bare.listen({ backlog: 1 });
  bare.exchange({ flags: SYN, sourcePort: 1 });
  expect(distance(only(bare.exchange({ flags: SYN, seq: NEW })).seq, lastAck.seq)).toBe(65_537);

  const full = inTimeWait(false, { limits: { halfOpen: 0 } }).bare;
  expect(full.exchange({ flags: SYN, seq: NEW })).toEqual([]);
  expect(full.host.stats().timeWait).toBe(1);
});

test('a new SYN is refused if the listener has gone', () => {
  const { bare, listener } = inTimeWait();
  listener.close();
  expect(only(bare.exchange({ flags: SYN, seq: NEW })).has(RST)).toBe(true);
});

test('our own open takes the 4-tuple over only after a second, and only with timestamps', () => {
  const inUse = expect.objectContaining({ code: 'EADDRINUSE' });
  const { bare, lastAck } = inTimeWait();
  expect(() => bare.connect({ localPort: PORT })).toThrow(inUse);
  bare.advance(1000);
  bare.connect({ localPort: PORT });
  const syn = only(bare.segments());
  expect(distance(syn.seq, lastAck.seq)).toBeGreaterThan(0);
  expect(distance(syn.tsval, lastAck.tsval)).toBe(1000);

  const plain = inTimeWait(false).bare;
  plain.advance(30_000);
  expect(() => plain.connect({ localPort: PORT })).toThrow(inUse);
});

test('past the limit a connection still closes cleanly, but leaves no record', () => {
  const { bare, user } = inTimeWait(true, { limits: { timeWait: 0 } });
  expect(user.closed).toBe('cleanly');
  expect(bare.host.stats()).toMatchObject({ timeWait: 0, timers: 0, drops: { timeWaitLimit: 1 } });
});
