import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { established, pattern } from '../script.ts';

const full = (n) => `. ${n * 1000 + 1}:${n * 1000 + 1001}`;

/** Past the quick ACKs of a new connection: 16 segments have arrived. */
function warm(setup = {}) {
  const s = established(setup);
  for (let n = 0; n < 16; n++) s.inject(full(n)).expect(`. ack ${n * 1000 + 1001}`);
  return s;
}

describe('acknowledging', () => {
  it('acknowledges every second segment, and a single one after 40 ms', () => {
    warm()
      .inject(full(16))
      .expect()
      .inject(full(17))
      .expect('. ack 18001')
      .inject(full(18))
      .expectAfter(40, '. ack 19001');
  });

  it('sends one ACK for a batch', () => {
    warm().inject(full(16), full(17), full(18), full(19)).expect('. ack 20001');
  });

  it("does not leave a sender's Nagle algorithm waiting", () => {
    warm().inject('P. 16001:16011').expect('. ack 16011');
  });

  it('lets replies carry the ACK once the program is seen to reply', () => {
    const s = established().inject('P. 1:11').expect('. ack 11').write(10).expect('P. 1:11');
    s.inject('P. 11:21 ack 11').expect().write(10).expect('P. 11:21 ack 21');
  });

  it('answers every retransmission, however many', () => {
    const s = established().inject(full(0), full(1));
    s.sent();
    for (let n = 0; n < 50; n++) s.inject(full(0)).expect('. ack 2001 sack 1:1001');
  });
});

describe('SACK', () => {
  it('reports the latest block first (RFC 2018 §7, case 3)', () => {
    const s = established().inject(full(0)).expect('. ack 1001 nosack');
    s.inject(full(2)).expect('. ack 1001 sack 2001:3001');
    s.inject(full(4)).expect('. ack 1001 sack 4001:5001 2001:3001');
    s.inject(full(6)).expect('. ack 1001 sack 6001:7001 4001:5001 2001:3001');
    s.inject(full(3)).expect('. ack 1001 sack 2001:5001 6001:7001');
    s.inject(full(1)).expect('. ack 5001 sack 6001:7001');
  });

  it('fits three blocks beside timestamps, and four without', () => {
    for (const [peer, count] of [
      ['sackOK timestamps', 3],
      ['sackOK', 4],
    ]) {
      const s = established({ peer }).inject(...[1, 3, 5, 7, 9].map(full));
      expect(s.sent().at(-1).sack.split(' ')).toHaveLength(count);
    }
  });

  it('reports a duplicate once, before the block that holds it (RFC 2883 §4.1.3)', () => {
    const s = established().inject(full(2), full(3), full(5));
    s.sent();
    s.inject(full(2)).expect('. ack 1 sack 2001:3001 2001:4001 5001:6001');
    s.inject(full(6)).expect('. ack 1 sack 5001:7001 2001:4001');
  });

  it('reports the first duplicate part of a segment (RFC 2883 §4.2)', () => {
    const s = established().inject('. 1:501', '. 1001:1501');
    s.sent();
    s.inject('. 501:1501').expect('. ack 1501 sack 1001:1501');
    s.inject('. 1001:2001').expect('. ack 2001 sack 1001:1501');
  });

  it('sends plain duplicate ACKs, with an unchanged window, to a peer without SACK', () => {
    const s = established({ peer: '' }).inject(full(1), full(2), full(3));
    s.expect(...new Array(3).fill('. ack 1 nosack win 65535'));
  });

  it('never lets blocks push a data segment past the MSS', () => {
    const s = established().inject(full(1)).expect('. sack 1001:2001');
    s.write(1000).expect('P. 1:1001 nosack').write(100).expect('P. 1001:1101 sack 1001:2001');
  });

  it('reassembles any order of overlapping pieces', () => {
    const piece = fc.tuple(fc.integer({ min: 1, max: 9000 }), fc.integer({ min: 1, max: 1000 }));
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 40 }), (pieces) => {
        const s = established();
        for (const [start, length] of pieces) s.inject(`. ${start}:${start + length}`);
        for (const n of [9, 3, 5, 1, 7, 0, 8, 2, 6, 4]) s.inject(full(n));
        expect(s.received.equals(pattern(1, 10_001))).toBe(true);
        expect(s.bare.host.stats().bufferBytes).toBe(0);
      }),
      { seed: 1, numRuns: 100 },
    );
  });
});

describe('the receive window', () => {
  function filled() {
    const s = established({ maxReceiveBuffer: 5000 });
    s.connection.pause();
    return s.inject(...[0, 1, 2, 3, 4].map(full)).expect('. ack 5001 win 0');
  }

  it('closes when the program does not read, and opens at once when it does', () => {
    const s = filled();
    s.connection.resume();
    s.expect('. ack 5001 win 5000');
    expect(s.received).toEqual(pattern(1, 5001));
  });

  it('answers probes of both kinds, and takes their ACK', () => {
    const s = filled().write(10).expect('P. 1:11');
    s.inject('. 5000').expect('. ack 5001 win 0').inject('. 5001:5002 ack 11').expect('. ack 5001 win 0');
    expect(s.info.bytesAcked).toBe(10);
  });

  it('stays silent at an empty ACK when both windows are 0', () => {
    filled().inject('. 5001 win 0').expect().wait(1000).expect();
  });

  it('takes a FIN at a closed window', () => {
    filled().inject('F. 5001').expect('. ack 5002');
  });

  it('does not open by less than a segment (RFC 9293 §3.8.6.2.2)', () => {
    const s = established({ maxReceiveBuffer: 5000 });
    s.user.onData = () => false;
    s.inject('. 1:101').expect('. win 5000');
    s.inject('. 101:1101', '. 1101:2101').expect('. win 3000');
  });

  it('takes data past the advertised edge if the buffer has room', () => {
    const s = established({ background: true, peer: 'sackOK timestamps' });
    s.inject(...Array.from({ length: 20 }, (_, n) => full(n)));
    expect(s.sent().at(-1)).toMatchObject({ ack: 20_001 });
    expect(s.received).toEqual(pattern(1, 20_001));
    expect(s.info.receiveWindow).toBeGreaterThan(0);
  });

  it('never moves the scaled right edge left while it closes', () => {
    const s = established({ peer: 'sackOK wscale 7' });
    s.connection.pause();
    let edge = 65_536;
    for (let n = 0; (n + 1) * 1000 < edge; n++) {
      for (const { ack, win } of s.inject(full(n)).sent()) {
        expect(ack + (win << 9)).toBeGreaterThanOrEqual(edge);
        edge = ack + (win << 9);
      }
    }
    expect(edge).toBeLessThan(2 * 128 * 1024);
  });

  it('drains to RLWND though a scale step is larger than a segment', () => {
    const s = established({ peer: 'sackOK timestamps wscale 7', maxReceiveBuffer: 2 ** 27 }).inject(full(0));
    expect(s.info.receiveWindow).toBe(128 * 1024);
    s.connection.setBackground(true);
    for (let n = 1; n < 250; n++) s.inject(full(n));
    expect(s.info.receiveWindow).toBeLessThanOrEqual(s.info.rlwnd + 2048);
  });

  it('closes even against segments smaller than a scale step', () => {
    const s = established({ peer: 'sackOK wscale 7' });
    s.connection.pause();
    let window = 1;
    for (let seq = 1; window > 0 && seq < 300_000; seq += 200) window = s.inject(`. ${seq}:${seq + 200}`).sent()[0].win;
    expect(window).toBe(0);
  });

  it('grows with what the program reads in a round trip, up to its limit', () => {
    const s = established({ peer: 'sackOK wscale 7', maxReceiveBuffer: 1_000_000 });
    for (let n = 0; n < 900; n++) s.inject(full(n)).wait(n % 300 === 299 ? 100 : 0);
    s.inject(full(900), full(901)).inject(full(902), full(903));
    expect(s.info.receiveWindow).toBe(1_000_000);
  });

  it('leaves a chunk alone once the program has it', () => {
    const s = established().inject('. 1:20001').inject('. 20001:20011').inject('. 20011:40011').inject('. 40011:40021');
    expect(s.received.equals(pattern(1, 40_021))).toBe(true);
  });
});

describe('timestamps (RFC 7323)', () => {
  const peer = 'sackOK timestamps';

  it('echoes the first segment of a delayed ACK, and the one that fills a hole (§4.3)', () => {
    const s = warm({ peer });
    s.inject(`${full(16)} ts 5001`)
      .inject(`${full(17)} ts 5002`)
      .expect('. ecr 5001');
    s.inject(`${full(19)} ts 5004`).expect('. ecr 5001');
    s.inject(`${full(18)} ts 5005`).expect('. ecr 5005');
  });

  it('drops a segment with an old timestamp, but not a reset (§5.3)', () => {
    const s = established({ peer }).inject('. 1:11 ts 500').expect('. ack 1');
    expect([s.received.length, s.bare.drops.paws]).toEqual([0, 1]);
    expect(s.inject('R 1 ts 500').user.closed).toBe('ECONNRESET');
  });

  it("follows the peer's clock across 2^31 and 2^32", () => {
    const s = established({ peer });
    [2 ** 30, 2 ** 31 - 1, 2 ** 31 + 1, 3 * 2 ** 30, 2 ** 32 - 1, 1].forEach((ts, n) => {
      s.inject(`${full(n)} ts ${ts}`).expect(`. ack ${n * 1000 + 1001} ecr ${ts}`);
    });
  });

  it('forgets a timestamp that a microsecond clock may have lapped', () => {
    established({ peer })
      .wait(36 * 60_000)
      .inject('. 1:11 ts 500')
      .expect('. ack 11');
  });
});
