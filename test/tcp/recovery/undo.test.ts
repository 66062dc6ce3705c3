import { describe, expect, it } from 'vitest';
import { inFlight, MSS, RTT } from '../script.ts';

const undos = (s) => s.eventsOf('undo').map(({ reason }) => reason);
const echo = (s, segment, transmission = 0) => `ecr ${s.stamps.get(segment * MSS + 1)[transmission]}`;
const stamped = { peer: 'sackOK timestamps' };

describe('a needless fast retransmission', () => {
  it('is undone when the ACK echoes the original (RFC 3522)', () => {
    const s = inFlight(20, stamped, 0)
      .ack(0, [[1, 3]])
      .expectData('R0');
    s.wait(5).ack(4, [], echo(s, 0));
    expect([undos(s), s.info.cwnd, s.info.ssthresh]).toEqual([['timestamps'], 20 * MSS, 20 * MSS]);
  });

  it('is not undone by an echo of the retransmission, or by a forged one', () => {
    for (const forge of [(stamps) => stamps[1], (stamps) => stamps[1] - 1, (stamps) => stamps[0] - 1]) {
      const s = inFlight(20, stamped, 0)
        .ack(0, [[1, 3]])
        .expectData('R0');
      expect(undos(s.wait(RTT).ack(20, [], `ecr ${forge(s.stamps.get(1))}`))).toEqual([]);
    }
  });

  it('is not undone if another retransmission of the episode repaired a real loss', () => {
    const s = inFlight(20, stamped, 0)
      .ack(0, [[2, 12]])
      .expectData('R0', 'R1');
    s.wait(5)
      .ack(1, [[2, 12]], echo(s, 0))
      .wait(RTT)
      .ack(20, [], echo(s, 1, 1));
    expect([undos(s), s.info.cwnd]).toEqual([[], 10 * MSS]);
  });

  it('is undone after the episode, once D-SACKs have answered every retransmission (RFC 3708)', () => {
    const s = inFlight(20, {}, 0)
      .ack(0, [[2, 12]])
      .expectData('R0', 'R1')
      .ack(20);
    s.ack(20, [[0]])
      .ack(20, [[0]])
      .ack(20, [[5]]);
    expect([undos(s), s.info.cwnd]).toEqual([[], 10 * MSS]);
    expect([undos(s.ack(20, [[1]])), s.info.cwnd]).toEqual([['dsack'], 20 * MSS]);
  });

  it('leaves a later mark in the same window its reduction', () => {
    const s = inFlight(20, { ...stamped, ecn: true }, 0)
      .ack(0, [[1, 3]])
      .expectData('R0');
    s.wait(5).ack(4, [], echo(s, 0)).inject('E. ack 5001');
    expect([undos(s), s.info.ecnReductions]).toEqual([['timestamps'], 1]);
  });

  it('stands if the path also signalled ECN', () => {
    const s = inFlight(20, { ecn: true }, 0)
      .ack(0, [[1, 3]])
      .inject('E. ack 20001')
      .ack(20, [[0]]);
    expect(undos(s)).toEqual([]);
  });
});

describe('a needless timeout', () => {
  const timedOut = (setup, backlog = 100) =>
    inFlight(10, { tailLossProbe: false, ...setup }, backlog)
      .wait(200)
      .expectData('R0');

  it('is undone at the first ACK by timestamps, and nothing more is sent again', () => {
    const s = timedOut(stamped);
    s.wait(5).ack(1, [], echo(s, 0)).expectData('N10');
    expect([undos(s), s.info.cwnd]).toEqual([['timestamps'], 10 * MSS]);
  });

  it.each(['sackOK', ''])('is undone at the second ACK by F-RTO (peer options: "%s")', (peer) => {
    const s = timedOut({ peer }).ack(1).expectData('N10', 'N11').ack(2).expectData();
    expect([undos(s), s.info.cwnd, s.info.retransmissions]).toEqual([['f-rto'], 10 * MSS, 1]);
  });

  it('stands if F-RTO finds that only the new data arrived', () => {
    const s = timedOut({}).wait(RTT).ack(1).expectData('N10', 'N11');
    s.wait(RTT)
      .ack(1, [[10]])
      .expectData('R1', 'R2');
    expect(undos(s)).toEqual([]);
  });

  it('stands without SACK if a duplicate ACK follows', () => {
    const s = timedOut({ peer: '' }).wait(RTT).ack(1).expectData('N10', 'N11');
    expect(s.wait(RTT).ack(1).data()[0]).toBe('R1');
  });

  it('stands if a probe and the timeout sent a segment twice, and one copy was a duplicate', () => {
    const s = inFlight(1, {}, 0).wait(600).expectData('R0', 'R0');
    expect(undos(s.ack(1).ack(1, [[0]]))).toEqual([]);
  });

  it('recovers the usual way if there is no new data for F-RTO', () => {
    timedOut({}, 0).wait(RTT).ack(1).expectData('R1', 'R2');
  });
});
