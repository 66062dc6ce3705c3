import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Prr } from '../../../src/tcp/recovery/prr.ts';
import { established, inFlight, MSS } from '../script.ts';

/** SACKs the segments one by one, and returns what each ACK released. */
function sackEach(s, segments: number[]): string[][] {
  return segments.map((segment) => s.ack(0, [[segment]]).data());
}
const span = (first, last) => Array.from({ length: last - first + 1 }, (_, n) => first + n);
const row = (sent: string[][]) => sent.map((each) => each.map((name) => name[0]).join('') || '.').join(' ');

describe('the examples of RFC 9937 §8', () => {
  it.each([
    ['prr', 'N N R . N . N . N . N . N . N . N . . N N'],
    ['rfc6675', 'N N R . . . . . . . . . N N N N N N N N N'],
  ])('Figure 1 with %s', (reduction, sent) => {
    const s = inFlight(20, { reduction });
    expect(row(sackEach(s, span(1, 21)))).toBe(sent);
    expect(s.ack(22).data()).toHaveLength(1);
    expect(s.info).toMatchObject({ cwnd: 10 * MSS, inflight: 10 * MSS, fastRecoveries: 1 });
  });

  it.each([
    ['prr', 'N N R R R'],
    ['rfc6675', 'N N RRRRRR R R'],
  ])('Figure 2 with %s', (reduction, sent) => {
    expect(row(sackEach(inFlight(20, { reduction }), span(15, 19)))).toBe(sent);
  });
});

describe('the steps of §6', () => {
  it('leaves out of RecoverFS what was SACKed before, and counts what the first ACK delivers', () => {
    const s = inFlight(20, { lossDetection: 'rfc6675' }, 0)
      .ack(0, [[3]])
      .ack(2, [[3, 5]]);
    expect(s.eventsOf('ack').at(-1).prr.recoverFs).toBe(19 * MSS);
  });

  it('forces one retransmission when SndCnt would be 0', () => {
    const prr = new Prr(10_000, 20_000, 0, 0, 0);
    expect(prr.onAck(1000, 10_000, false, MSS)).toBe(11_000);
    prr.onSent(1000);
    expect(prr.onAck(1000, 10_000, false, MSS)).toBe(10_000);
  });

  it('is exact beyond 2^32', () => {
    expect(new Prr(7e8, 1e9, 0, 0, 0).onAck(1e8, 9e8, false, MSS)).toBe(9.7e8);
  });

  it('sends one more segment for a SafeACK, and none more for an ACK that shows further loss', () => {
    const s = inFlight(20, {}, 0);
    expect(row(sackEach(s, span(15, 19)))).toBe('. . R R R');
    s.wait(100)
      .ack(1, [[15, 19]])
      .expectData('R3', 'R4');
    s.wait(100)
      .ack(2, [[3], [15, 19]])
      .expectData('R2', 'R5');
    expect(
      s
        .eventsOf('ack')
        .slice(-2)
        .map(({ prr }) => prr.mode),
    ).toEqual(['ssrb', 'crb']);
  });

  it('releases no more for split ACKs, but for rounding up once', () => {
    const released = (step) => {
      const s = inFlight(20, {}, 0);
      sackEach(s, span(15, 19));
      s.wait(100);
      for (let ack = 1 + step; ack <= 3001; ack += step) s.inject(`. ack ${ack} sack 15001:20001`);
      return s.data().length;
    };
    expect([released(MSS), released(50)]).toEqual([6, 7]);
  });

  it('lets the reordering timer release nothing beyond the forced retransmission', () => {
    const s = established({ initialWindow: 40 });
    for (let n = 0; n < 40; n++) s.write(MSS).wait(0.5);
    s.sent();
    s.wait(100)
      .ack(0, [[39]])
      .wait(50)
      .expectData('R0');
  });

  it('reduces again for data that was sent during the episode and lost, even if it was sent again', () => {
    const s = inFlight(20, { congestionControl: 'cubic' });
    sackEach(s, span(1, 21));
    expect(sackEach(s.wait(100), span(23, 27)).flat()).toContain('R22');
    expect(s.ack(22, [[23, 27]]).eventsOf('episode-start')).toHaveLength(2);
  });

  it('ends with cwnd = ssthresh, though the application sent nothing', () => {
    const s = inFlight(20, {}, 0);
    sackEach(s, span(1, 19));
    expect(s.wait(100).ack(20).info.cwnd).toBe(10 * MSS);
  });

  it.each([
    ['reno', 'prr', 2],
    ['cubic', 'prr', 1],
    ['cubic', 'rfc6675', 2],
  ])('with %s and %s, a lost retransmission makes %i episodes', (congestionControl, reduction, episodes) => {
    const s = inFlight(20, { congestionControl, reduction });
    sackEach(s, span(1, 21));
    expect(
      s
        .wait(100)
        .ack(0, [[1, 22]])
        .data()
        .concat(...sackEach(s, span(23, 26))),
    ).toContain('R0');
    expect(s.eventsOf('episode-start')).toHaveLength(episodes);
  });
});

describe('the properties of §7', () => {
  it('spreads the reduction evenly, and keeps the ACK clock', () => {
    const sent = sackEach(inFlight(40), span(1, 35)).slice(2);
    expect(row(sent)).not.toMatch(/\. \.|\w\w/);
  });

  it.each([[[0]], [[0, 4]], [[0, 4, 9, 13]], [span(0, 6)]])('ends at ssthresh exactly after losing %j', (lost) => {
    const s = inFlight(20);
    sackEach(
      s,
      span(0, 21).filter((segment) => !lost.includes(segment)),
    );
    expect(s.info).toMatchObject({ inflight: 10 * MSS, ssthresh: 10 * MSS, retransmissions: lost.length });
  });

  it('banks what a stalled application could not send, and catches up in one burst', () => {
    const steady = sackEach(inFlight(20), span(1, 9)).flat();
    const s = inFlight(20, {}, 2);
    const stalled = sackEach(s, span(1, 8)).flat();
    expect(stalled).toEqual(['N20', 'N21', 'R0']);
    s.write(100 * MSS);
    expect([...stalled, ...s.data(), ...sackEach(s, [9]).flat()]).toEqual(steady);
  });

  it('does not burst when inflight is underestimated, where RFC 6675 does', () => {
    const burst = (reduction) => sackEach(inFlight(40, { reduction }), [37, 38, 39]).at(-1).length;
    expect([burst('prr'), burst('rfc6675')]).toEqual([1, 18]);
  });

  it('never sends more than was delivered while SND.UNA stands still (Appendix A)', () => {
    const arrivals = fc.subarray(span(1, 39), { minLength: 3 });
    fc.assert(
      fc.property(arrivals, fc.constantFrom('reno', 'cubic'), (segments, congestionControl) => {
        const sent = sackEach(inFlight(40, { congestionControl }), segments);
        sent.forEach((_, acks) => {
          expect(sent.slice(0, acks + 1).flat().length).toBeLessThanOrEqual(acks + 1);
        });
      }),
      { seed: 9937, numRuns: 60 },
    );
  });

  it('keeps a standing queue constant under heavy loss (Appendix A)', () => {
    expect(new Set(sackEach(inFlight(40), span(30, 39)).map((sent) => sent.length))).toEqual(new Set([1]));
  });
});

describe('without SACK', () => {
  const duplicates = (s, count, ack = 0) => Array.from({ length: count }, () => s.ack(ack).data());

  it('uses Limited Transmit, retransmits at the third duplicate ACK, and reduces to half', () => {
    const s = inFlight(20, { peer: '' });
    const sent = duplicates(s, 21);
    expect(sent.slice(0, 3)).toEqual([['N20'], ['N21'], ['R0']]);
    expect(row(sent.slice(3))).not.toMatch(/\w\w/);
    expect(s.ack(22).info).toMatchObject({ cwnd: 10 * MSS, inflight: 10 * MSS, retransmissions: 1 });
  });

  it('retransmits at each partial ACK, within one episode (RFC 6582)', () => {
    const s = inFlight(20, { peer: '' }, 0);
    duplicates(s, 17);
    s.wait(100).ack(5).expectData('R5').wait(100).ack(9).expectData('R9').wait(100).ack(20).expectData();
    expect(s.info).toMatchObject({ fastRecoveries: 1, timeouts: 0, cwnd: 10 * MSS });
  });

  it('does not retransmit for each piece of a split ACK', () => {
    const s = inFlight(20, { peer: '' }, 0);
    duplicates(s, 17);
    for (let ack = 2; ack < 100; ack++) s.inject(`. ack ${ack}`);
    s.expectData();
  });

  it('caps what extra duplicate ACKs can release', () => {
    const s = inFlight(20, { peer: '' });
    expect(duplicates(s, 500).slice(2).flat().length).toBeLessThanOrEqual(11);
    expect(s.eventsOf('ack').at(-1).prr.delivered).toBeLessThanOrEqual(22 * MSS);
  });

  it('stops counting duplicate ACKs at RecoverFS, though partial ACKs make room for more (§6.2)', () => {
    const s = inFlight(20, { peer: '' });
    duplicates(s, 21);
    s.wait(100).ack(10).data();
    duplicates(s, 50, 10);
    expect(s.eventsOf('ack').at(-1).prr).toMatchObject({ delivered: 22 * MSS, recoverFs: 22 * MSS });
  });

  it('retransmits at a partial ACK though cwnd is full, and takes that from what PRR sends next', () => {
    const s = inFlight(20, { peer: '' });
    duplicates(s, 4);
    const { out } = s.eventsOf('ack').at(-1).prr;
    s.wait(100).ack(1).expectData('R1');
    expect(s.info.inflight).toBeGreaterThan(s.info.cwnd);
    expect(s.ack(1).eventsOf('ack').at(-1).prr.out).toBe(out + MSS);
  });

  it('does not count window updates or data as duplicates', () => {
    const s = inFlight(20, { peer: '' }, 0);
    s.inject('. win 60000', '. win 61000', '. 1:11 win 61000', '. 11:21 win 61000', '. 21:31 win 61000');
    expect(s.info.retransmissions).toBe(0);
  });

  it('starts no fast retransmit from the duplicates that a timeout caused (RFC 6582 §4)', () => {
    const s = inFlight(4, { peer: '' }, 0)
      .wait(200)
      .ack(4)
      .write(2 * MSS);
    s.sent();
    expect(duplicates(s, 4, 4).flat()).toEqual([]);
  });
});
