import { describe, expect, it } from 'vitest';
import { established, inFlight, listening, MSS, pattern, RTT } from './script.ts';

describe('blind attacks (RFC 5961)', () => {
  it('takes a reset at RCV.NXT, challenges one in the window, and ignores the rest', () => {
    const s = established().inject('R 70000').inject('R 0').expect().inject('R 2').expect('. 1 ack 1');
    expect(s.state).toBe('ESTABLISHED');
    expect(s.inject('R 1').user.closed).toBe('ECONNRESET');
  });

  it('takes a reset at the number of a FIN that it has taken', () => {
    expect(established().inject('F. 1').inject('R 1').user.closed).toBe('EPIPE');
  });

  it('challenges a SYN wherever it falls', () => {
    const s = established().inject('S 5').expect('. 1 ack 1').inject('S 900000').expect('. 1 ack 1');
    expect(s.state).toBe('ESTABLISHED');
  });

  it.each(['2', '0', '-70000'])('drops data whose ACK is %s', (ack) => {
    expect(established().inject(`. 1:11 ack ${ack}`).expect('. 1 ack 1').received).toHaveLength(0);
  });

  it('drops data without the ACK flag', () => {
    expect(established().inject('P 1:11').expect().received).toHaveLength(0);
  });

  it('limits challenge ACKs each second, and counts the rest', () => {
    const s = established().inject(...new Array(100).fill('R 2'));
    expect([s.sent().length, s.bare.drops.challengeAckLimit]).toEqual([10, 90]);
    s.wait(1000).inject('R 2').expect('. 1 ack 1');
  });

  it('does not let a segment that fails the ACK check move TS.Recent', () => {
    const s = established({ peer: 'timestamps' }).inject('. ack 99 ts 1000000000');
    expect(s.inject('. 1:11').received).toHaveLength(10);
  });
});

describe('a lying peer', () => {
  it('gains nothing from acknowledging what was never sent', () => {
    const s = inFlight(10).ack(11).expect('. 10001 ack 1');
    expect(s.info).toMatchObject({ bytesAcked: 0, cwnd: 10 * MSS });
  });

  it('gains nothing from false SACK blocks', () => {
    const s = inFlight(10).inject('. sack 10001:20001 5001:3001 -9000:-1').expect();
    expect([s.info.inflight, s.bare.drops.badSack]).toEqual([10 * MSS, 3]);
  });

  it('cannot splinter the scoreboard with one-byte SACK blocks', () => {
    const s = inFlight(10);
    for (let at = 2; at < 4000; at += 2) s.inject(`. sack ${at}:${at + 1}`);
    const { scoreboard } = s.expect().connection.sender;
    expect([scoreboard.sackedBytes, scoreboard.first]).toEqual([0, scoreboard.last]);
  });

  it('gains nothing from duplicate ACKs on a connection with SACK', () => {
    inFlight(10)
      .inject(...new Array(50).fill('.'))
      .expect();
  });

  it('cannot make the scoreboard hold more blocks than the limit', () => {
    const s = inFlight(40, { limits: { scoreboardRanges: 8 } }, 0);
    for (let segment = 1; segment < 40; segment += 2) s.ack(0, [[segment]]);
    expect([s.connection.sender.scoreboard.sacked.size, s.bare.drops.scoreboardLimit]).toEqual([8, 12]);
    expect(s.ack(40).info.bytesAcked).toBe(40 * MSS);
  });

  it('cannot make us hold more pieces than the limit, and still gets its data through', () => {
    const s = established({ limits: { outOfOrderRanges: 16 } });
    for (let at = 2; at < 200; at += 2) s.inject(`. ${at}:${at + 1}`);
    expect(s.bare.drops.outOfOrderLimit).toBe(99 - 16);
    expect(s.inject('. 1:201').received).toEqual(pattern(1, 201));
  });

  it('cannot move the RTT with an echo from the future or from before the data', () => {
    for (const shift of [1e6, -1e6]) {
      const s = established({ peer: 'timestamps' }).write(10).wait(300);
      s.sent();
      s.wait(50).inject(`. ack 11 ecr ${(s.stamps.get(1)[0] + shift) >>> 0}`);
      expect(s.info).toMatchObject({ bytesAcked: 10, rtt: RTT });
    }
  });

  it('cannot grow the window while it withholds the first byte', () => {
    const s = established({ peer: 'sackOK wscale 7' });
    for (let at = 2; at < 120_000; at += 60_000) s.inject(`. ${at}:${at + 60_000}`).wait(RTT);
    expect(s.inject('. 120002:120003').info.receiveWindow).toBe(128 * 1024);
  });

  it.each([
    ['. 1:11', 'R 11'],
    ['. 130000:130001', 'R 1'],
  ])('leaves nothing held by sending %s and a reset before the connection is handed over', (data, reset) => {
    const s = listening().inject('S 0').expect('S. 0').inject(data, reset);
    expect(s.bare.host.stats()).toMatchObject({ connections: 0, bufferBytes: 0 });
  });

  it('cannot keep an orphan by shutting and opening its window', () => {
    const s = established().write(5000);
    s.connection.close();
    for (let minute = 0; minute < 40; minute++) s.wait(60_000).inject('. win 0', '. win 65535');
    expect([s.state, s.bare.busy]).toEqual(['CLOSED', false]);
  });

  it('cannot put data after its FIN, or a FIN before its data', () => {
    const after = established().inject('F. 11').inject('. 1:31');
    expect([after.received, after.state]).toEqual([pattern(1, 11), 'CLOSE-WAIT']);
    const before = established().inject('. 21:31').inject('F. 11').inject('. 1:21');
    expect([before.received, before.state]).toEqual([pattern(1, 31), 'ESTABLISHED']);
  });
});

describe('with buffer memory short', () => {
  const squeezed = () => established({ limits: { bufferBytes: 65_536 }, peer: 'sackOK wscale 7' });

  it('refuses data that is far out of order, and leaves the window of a program that reads', () => {
    const s = squeezed().inject('. 60001:60002').inject('. 62001:62002').inject('. 1001:2001');
    expect(s.sent().at(-1).sack).toBe('1001:2001 60001:60002');
    expect(s.bare.drops.outOfOrderLimit).toBe(1);
    expect(s.inject('. 1:1001').inject('. 2001:62002').inject('. 62002:62010').info.receiveWindow).toBe(128 * 1024);
  });

  it('gives up data behind a gap that is never filled, and takes it again', () => {
    const s = squeezed().inject('F. 2:40001').wait(9999);
    expect(s.bare.host.stats().bufferBytes).toBe(65_536);
    expect(s.wait(2).bare.host.stats().bufferBytes).toBe(0);
    s.sent();
    s.inject('. 1:2').expect('. ack 2 nosack').inject('F. 2:40001');
    expect([s.received.equals(pattern(1, 40_001)), s.user.ended]).toEqual([true, true]);
  });

  it('counts the large segments that a paused program has not taken', () => {
    const s = established();
    s.user.onData = () => false;
    s.inject('. 1:10001', '. 10001:70001', '. 70001:130001');
    expect(s.bare.host.stats().bufferBytes).toBe(120_000);
    s.connection.close();
    expect(s.bare.host.stats().bufferBytes).toBe(0);
  });

  it('counts what it has no memory for, and still moves data both ways', () => {
    const s = squeezed().inject('. 2:40001').inject('. 100001:100002');
    expect(s.bare.drops.memoryLimit).toBe(1);
    s.write(50 * MSS);
    for (let n = 0; n < 60; n++) s.inject(`. ack ${s.connection.sender.scoreboard.nxt}`);
    expect([s.info.bytesAcked, s.inject('. 1:2 ack 50001').received.length]).toEqual([50 * MSS, 40_000]);
  });
});

it('gives up on an orphan whose link stays full', () => {
  const s = established();
  s.bare.room = 0;
  s.inject('. 1:11').write(10);
  s.connection.close();
  expect(s.wait(30 * 60_000).state).toBe('FIN-WAIT-1');
  expect([s.wait(5 * 60_000).state, s.bare.busy]).toEqual(['CLOSED', false]);
});

it('times a closed window from when it closes, not from an outage before it', () => {
  const s = established().write(5000);
  s.connection.close();
  expect(s.wait(100_000).inject('. win 0').wait(59_000).state).toBe('FIN-WAIT-1');
  expect(s.wait(2000).state).toBe('CLOSED');
});
