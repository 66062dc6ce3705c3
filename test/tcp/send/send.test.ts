import { describe, expect, it } from 'vitest';
import { established, MSS, RTT } from '../script.ts';

describe('segmenting', () => {
  it('sends an initial window of ten segments, and pushes the last of a write', () => {
    expect(established().write(30_000).data()).toHaveLength(10);
    established().write(2500).expect('. 1:1001', '. 1001:2001', 'P. 2001:2501');
  });

  it('holds a short segment while another is unacknowledged (Nagle)', () => {
    const s = established().write(10).expect('P. 1:11').write(10).write(10).expect();
    s.inject('. ack 11').expect('P. 11:31').write(10).expect();
    s.connection.setNoDelay(true);
    s.expect('P. 31:41').write(10).expect('P. 41:51');
  });

  it('joins the end of a large write to the next one, and sends it within the turn if none comes', () => {
    const s = established({ initialWindow: 200, peer: 'wscale 7' }).inject('. ack 1 win 65535');
    s.connection.setNoDelay(true);
    s.write(65_536).write(65_536).wait(0);
    expect(s.eventsOf('send').map(({ length }) => length)).toEqual([65_000, 65_000, 1072]);
  });

  it('lets go of recovery between flights, unless the path has lost something', () => {
    const s = established().write(1000);
    const { sender } = s.connection;
    const first = sender.recovery;
    s.wait(RTT).ack(1).write(1000);
    const second = sender.recovery;
    expect(second).not.toBe(first);
    s.wait(2000).ack(2).write(1000);
    expect(s.info.retransmissions).toBeGreaterThan(0);
    expect(sender.recovery).toBe(second);
  });

  it('completes one write that is larger than every buffer', () => {
    const s = established({ maxSendBuffer: 4096 }).write(200_000);
    for (let sent = s.sent(); sent.length > 0; sent = s.sent()) {
      s.wait(1).inject(`. ack ${sent.at(-1).seq + sent.at(-1).length}`);
    }
    expect(s.info).toMatchObject({ bytesAcked: 200_000, retransmissions: 0 });
  });

  it('stops at a full link and goes on when it has room', () => {
    const s = established();
    s.bare.room = 1;
    s.write(1000).expect('P. 1:1001').write(1000).expect();
    s.bare.room = Infinity;
    s.bare.host.writable();
    s.expect('P. 1001:2001');
  });
});

describe("the peer's window", () => {
  it('waits for room for a whole segment, then overrides (RFC 9293 §3.8.6.2.1)', () => {
    const s = established().inject('. win 1500').write(3000).expect('. 1:1001');
    s.wait(RTT).inject('. ack 1001 win 500').expectAfter(300, '. 1001:1501');
  });

  it('probes a zero window with backoff, for as long as the peer answers', () => {
    const s = established().inject('. win 0').write(10);
    for (let n = 0; n < 20; n++) s.expectAfter(Math.min(300 * 2 ** n, 120_000), '. 0 ack 1').inject('. win 0');
    s.inject('. win 1000').expect('P. 1:11');
  });

  it('gives up on a peer that stops answering probes', () => {
    expect(
      established()
        .inject('. win 0')
        .write(10)
        .wait(20 * 60_000).user.closed,
    ).toBe('ETIMEDOUT');
  });

  it.each(['shutdown', 'willShutdown'])('frees a connection 60 s after %s, if the window stays 0', (end) => {
    const s = established().inject('. win 0').write(10).wait(100_000).inject('. win 0');
    s.connection[end]();
    for (let second = 0; second < 59; second++) s.wait(1000).inject('. win 0');
    expect(s.user.closed).toBe(undefined);
    expect(s.wait(1001).sent().at(-1).flags).toBe('R.');
    expect(s.user.closed).toBe('ETIMEDOUT');
  });

  it('survives a window that shrinks to 0, and resumes as it reopens', () => {
    const s = established().write(3000);
    for (let minute = 0; minute < 60; minute++) s.inject('. win 0').wait(60_000);
    expect(new Set(s.data().slice(3))).toEqual(new Set(['R0', 'R2']));
    s.inject('. win 5000').wait(0).expectData('R0');
  });

  it('takes a window that reopens for neither a timeout nor a black hole', () => {
    const s = established({ peer: 'mss 1460 sackOK', tailLossProbe: false }).write(5000).inject('. win 0').wait(300);
    for (let n = 0; n < 20; n++) s.inject('. win 0').inject('. win 9000').wait(1);
    expect(s.info).toMatchObject({ mss: 1460, timeouts: 1, retransmissions: 2 });
  });

  it('ignores the window of an older segment', () => {
    const s = established().inject('. 11:21 win 5000').inject('. 1:11 win 100');
    expect(s.info.sendWindow).toBe(5000);
  });
});

describe('the retransmission timer (RFC 6298)', () => {
  it('is SRTT plus four deviations, and at least 200 ms more than SRTT', () => {
    const s = established().write(10).wait(260).inject('. ack 11');
    expect(s.info).toMatchObject({ rtt: 120, rto: 120 + 4 * 77.5 });
    for (let n = 2; n < 40; n++)
      s.write(10)
        .wait(120)
        .inject(`. ack ${n * 10 + 1}`);
    expect(s.info.rto).toBeCloseTo(320);
  });

  it('doubles, and takes no sample from a retransmission (Karn)', () => {
    const s = established({ tailLossProbe: false }).write(10).expect('P. 1:11');
    s.expectAfter(300, 'P. 1:11').expectAfter(600, 'P. 1:11').wait(5).inject('. ack 11');
    expect(s.info).toMatchObject({ rtt: RTT, rto: 1200, timeouts: 2 });
    expect(s.write(10).wait(RTT).inject('. ack 21').info.rto).toBeCloseTo(300);
  });

  it('takes a sample from a retransmission by its timestamp', () => {
    const s = established({ tailLossProbe: false, peer: 'timestamps' }).write(10).wait(300);
    s.sent();
    expect(s.wait(180).inject('. ack 11').info.rtt).toBe(110);
  });

  it('takes no sample from the ACK of a duplicate, whose first ACK was lost', () => {
    const s = established({ tailLossProbe: false, peer: 'sackOK timestamps' }).write(10).wait(2200);
    s.sent();
    expect(s.inject(`. ack 11 sack 1:11 ecr ${s.stamps.get(1)[0]}`).info).toMatchObject({ bytesAcked: 10, rtt: RTT });
  });

  it('follows the RTT when every sample spans a stall', () => {
    const s = established();
    for (let n = 1; n <= 30; n++) {
      s.write(10).wait(350).bare.host.noteStall(350);
      s.wait(350).inject(`. ack ${n * 10 + 1}`);
    }
    expect(s.info.rtt).toBeGreaterThan(600);
    expect(s.info.timeouts).toBeLessThanOrEqual(2);
  });

  it('sends many small writes again as one segment', () => {
    const s = established({ tailLossProbe: false });
    s.connection.setNoDelay(true);
    for (let n = 0; n < 200; n++) s.write(10);
    s.sent();
    s.expectAfter(300, '. 1:1001').inject('. ack 1001').expect('P. 1001:2001');
  });

  it('does not count the delay, or cut cwnd, when ACKs waited through a stall', () => {
    const s = established({ pacing: true }).write(50 * MSS);
    s.sent();
    s.bare.time += 400;
    s.bare.host.noteStall(400);
    s.ack(10).wait(0);
    expect(s.info).toMatchObject({ rtt: RTT, cwnd: 20 * MSS });
  });
});

describe('path MTU', () => {
  it('resends at once in smaller segments after ICMP, without a congestion response', () => {
    const s = established().write(2000).expect('. 1:1001', 'P. 1001:2001');
    s.connection.onPathMss(800);
    s.expect('. 1:801', '. 801:1601', 'P. 1601:2001').inject('. ack 2001');
    expect(s.info).toMatchObject({ mss: 800, ssthresh: Infinity, fastRecoveries: 0 });
  });

  it('fills those segments across the bursts that it first sent', () => {
    const s = established().write(2000).write(2000).write(2000);
    s.sent();
    s.connection.onPathMss(800);
    expect(s.sent().map(({ length }) => length)).toEqual([...new Array(7).fill(800), 400]);
    expect(s.wait(RTT).inject('. ack 6001').info).toMatchObject({ bytesAcked: 6000, inflight: 0 });
  });

  /** Transfers over a path that silently drops segments of more than `limit` bytes. */
  function crossBlackHole(s, limit, rounds) {
    let ack = 1;
    let held = [];
    for (let round = 0; round < rounds; round++) {
      const sent = s.sent();
      s.wait(RTT);
      for (const { seq, length } of sent.filter((each) => each.length <= limit)) {
        held = [...held, [seq, seq + length]].sort((a, b) => a[0] - b[0]);
        for (const [start, end] of held) if (start <= ack) ack = Math.max(ack, end);
        held = held.filter(([, end]) => end > ack);
        s.inject(`. ack ${ack} win 20000${seq > ack ? ` sack ${seq}:${seq + length}` : ''}`);
      }
    }
    return s;
  }

  it.each([1300, 700])('finds a path of %i bytes behind a black hole (RFC 4821)', (limit) => {
    const s = crossBlackHole(established({ peer: 'mss 1460 sackOK' }).write(2_000_000), limit, 80);
    expect(s.info.mss).toBeLessThanOrEqual(limit);
    expect(s.info.mss).toBeGreaterThan(limit - 8);
    expect(s.info.fastRecoveries).toBe(0);
  });

  it('returns to the full size with one probe after an outage', () => {
    const s = established({ peer: 'mss 1460 sackOK' }).write(2_000_000).wait(5000);
    s.sent();
    expect(s.info.mss).toBeLessThan(1460);
    expect(crossBlackHole(s, 1460, 70).info.mss).toBe(1460);
    expect(s.eventsOf('probe').filter(({ kind }) => kind === 'mtu')).toHaveLength(1);
  });

  it('stays stuck with probing off', () => {
    const s = established({ peer: 'mss 1460 sackOK', mtuProbing: false }).write(20_000);
    expect(crossBlackHole(s, 1300, 80).info.bytesAcked).toBe(0);
  });
});
