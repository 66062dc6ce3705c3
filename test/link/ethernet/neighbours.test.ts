import { describe, expect, it } from 'vitest';
import { Neighbours } from '../../../src/link/ethernet/neighbours.ts';
import { address } from '../../support/packets.ts';
import { outbound } from '../support.ts';

const PEER = address('10.0.0.1');
const GATEWAY = address('10.0.0.254');
const STRANGERS = Array.from({ length: 300 }, (_, index) => address(`fd00::${(index + 1).toString(16)}`));
const [A, B] = [Buffer.alloc(6, 0xa), Buffer.alloc(6, 0xc)];
const ANSWER = { solicited: true, override: true, create: false };
const HEARSAY = { solicited: false, override: false, create: false };

function cache() {
  const log: string[] = [];
  const name = (mac: Buffer | undefined) => (mac === undefined ? 'all' : mac === A ? 'A' : 'B');
  const neighbours = new Neighbours(8, [GATEWAY], {
    solicit: (_, mac) => log.push(`ask ${name(mac)}`),
    transmit: (packet, mac) => log.push(`${packet.header} to ${name(mac)}`),
    discard: (_, unreachable) => log.push(unreachable ? 'unreachable' : 'no room'),
  });
  const send = (text: string, now: number, to = PEER) => {
    const bytes = Buffer.from(text);
    neighbours.send(to, outbound(to, bytes), now);
    bytes.fill(0);
  };
  return { neighbours, send, take: () => log.splice(0) };
}

function resolved() {
  const parts = cache();
  parts.send('first', 0);
  parts.neighbours.learn(PEER, A, ANSWER, 0);
  parts.take();
  return parts;
}

describe('the neighbour cache', () => {
  it('asks once, and sends copies of what waited in order', () => {
    const { neighbours, send, take } = cache();
    send('one', 0);
    send('two', 1);
    neighbours.learn(PEER, A, ANSWER, 2);
    expect(take()).toEqual(['ask all', 'one to A', 'two to A']);
  });

  it('gives up after three questions a second apart', () => {
    const { neighbours, send, take } = cache();
    send('one', 0);
    for (const now of [999, 1000, 2000, 2999]) neighbours.tick(now);
    expect(take()).toEqual(['ask all', 'ask all', 'ask all']);
    neighbours.tick(3000);
    expect([take(), neighbours.size]).toEqual([['unreachable'], 0]);
  });

  it('uses a stale entry while it probes, and starts over if nobody answers', () => {
    const { neighbours, send, take } = resolved();
    neighbours.tick(40_000);
    send('stale', 40_000);
    for (const now of [44_999, 45_000, 46_000, 47_000, 48_000]) neighbours.tick(now);
    send('again', 48_000);
    expect(take()).toEqual(['stale to A', 'ask A', 'ask A', 'ask A', 'ask all']);
  });

  it('stops probing at an answer, even one without an address', () => {
    const { neighbours, send, take } = resolved();
    send('stale', 40_000);
    neighbours.tick(45_000);
    neighbours.learn(PEER, undefined, ANSWER, 45_001);
    neighbours.tick(60_000);
    expect(take()).toEqual(['stale to A', 'ask A']);
  });

  it('changes an address only when told to override, and makes no entry unasked', () => {
    const { neighbours, send, take } = resolved();
    neighbours.learn(address('10.0.0.2'), B, ANSWER, 1);
    neighbours.learn(PEER, B, HEARSAY, 1);
    send('one', 2);
    neighbours.learn(PEER, B, { ...HEARSAY, override: true }, 3);
    send('two', 4);
    expect([take(), neighbours.size]).toEqual([['one to A', 'two to B'], 1]);
  });

  it('stays bounded, and a search for absent hosts does not push out one that works', () => {
    const { neighbours, send, take } = resolved();
    for (const host of STRANGERS) send('x', 1, host);
    expect(neighbours.size).toBe(1 + 256);
    take();
    send('still', 2);
    expect(take()).toEqual(['still to A']);
    for (const host of STRANGERS) neighbours.learn(host, B, { ...HEARSAY, create: true }, 3);
    expect(neighbours.size).toBe(8);
  });

  it('bounds the rate of broadcasts, but always asks for the gateway', () => {
    const { neighbours, send, take } = cache();
    const questions = () => take().filter((line) => line === 'ask all').length;
    for (let round = 0; round < 10; round++) for (const host of STRANGERS) send('x', round, host);
    expect(questions()).toBe(256);
    send('x', 10, GATEWAY);
    expect(questions()).toBe(1);
    neighbours.tick(1000);
    take();
    send('x', 1000);
    expect(questions()).toBe(1);
  });

  it('pushes out neither the gateway nor a neighbour in use', () => {
    const { neighbours, send, take } = resolved();
    neighbours.learn(GATEWAY, B, { ...ANSWER, create: true }, 0);
    for (const host of STRANGERS) {
      neighbours.learn(host, B, { ...HEARSAY, create: true }, 1);
      send('x', 1, host);
      send('x', 1);
    }
    send('x', 2, GATEWAY);
    expect(take()).not.toContain('ask all');
  });

  it('keeps the newest packets for each neighbour, within a bound', () => {
    const { neighbours, send, take } = cache();
    for (const letter of 'abc') send(letter.repeat(8000), 0);
    send('other', 0, GATEWAY);
    neighbours.learn(PEER, A, ANSWER, 1);
    neighbours.learn(GATEWAY, B, ANSWER, 1);
    expect(take().map((line) => line.slice(-7))).toEqual([
      'ask all',
      'no room',
      'ask all',
      'bb to A',
      'cc to A',
      'er to B',
    ]);
  });
});
