import { describe, expect, it } from 'vitest';
import { established, inFlight, MSS, pattern, RTT } from '../script.ts';

/** Three segments, each sent more than a reordering window after the last. */
function spaced(setup = {}) {
  const s = established({ tailLossProbe: false, reduction: 'rfc6675', ...setup });
  return s.write(MSS).wait(30).write(MSS).wait(30).write(MSS).expectData('N0', 'N1', 'N2');
}
const reasons = (s) => s.eventsOf('retransmit').map(({ reason }) => reason);

describe('the examples of RFC 8985', () => {
  it('§3.4: a probe reveals tail loss, and a lost retransmission is sent again', () => {
    // The figure retransmits two segments at once, which PRR would spread over two ACKs.
    const s = inFlight(4, { reduction: 'rfc6675', congestionControl: 'cubic' }, 0).ack(1);
    s.expectAfter(2 * RTT + 2, 'P. 3001:4001');
    s.wait(RTT)
      .ack(1, [[3]])
      .expectData('R1', 'R2');
    s.wait(RTT)
      .ack(1, [[2, 3]])
      .expectData('R1');
    s.wait(RTT).ack(4).wait(5000).expectData();
    expect(s.info.timeouts).toBe(0);
  });

  it('§3.5: a timeout spares segments sent less than a round trip ago', () => {
    const s = established({ tailLossProbe: false })
      .write(MSS)
      .wait(290)
      .write(2 * MSS);
    s.expectData('N0', 'N1', 'N2').wait(10).expectData('R0');
    s.wait(1).ack(1).expectData();
  });

  it('§9.1, 1: the first and the last of three are lost', () => {
    const s = spaced()
      .wait(70)
      .ack(0, [[1]])
      .expectData('R0')
      .wait(RTT)
      .ack(2)
      .expectData('R2');
    expect(reasons(s)).toEqual(['rack', 'rack']);
  });

  it('§9.1, 2: a retransmission is lost', () => {
    spaced()
      .wait(RTT)
      .ack(0, [[2]])
      .expectData('R0', 'R1')
      .wait(RTT)
      .ack(0, [[1, 2]])
      .expectData('R0');
  });

  it('§9.1, 3: the last segment overtakes the others by less than min_RTT / 4', () => {
    const s = inFlight(3, {}, 0)
      .ack(0, [[2]])
      .wait(24)
      .ack(3)
      .wait(1000)
      .expectData();
    expect(s.info.fastRecoveries).toBe(0);
  });
});

describe('the reordering window', () => {
  it('runs out by timer when fewer than three segments are SACKed', () => {
    inFlight(3, {}, 0)
      .ack(0, [[1]])
      .expectAfter(RTT / 4, '. 1:1001');
  });

  it('is 0 at three SACKed segments, until reordering has been seen', () => {
    inFlight(10, {}, 0)
      .ack(0, [[1, 3]])
      .expectData('R0');
    inFlight(10, {}, 0)
      .ack(0, [[1]])
      .ack(2)
      .ack(2, [[3, 8]])
      .expectAfter(RTT / 4, '. 2001:3001');
  });

  /** Sends four segments and SACKs the last three. Returns the wait until the first is sent again. */
  function lose(s, first) {
    s.connection.sender.congestion.cwnd = 10 * MSS;
    s.write(4 * MSS)
      .wait(RTT)
      .sent();
    s.ack(first, [[first + 1, first + 3]]);
    let waited = 0;
    for (; s.data().length === 0; waited++) s.wait(1);
    s.wait(RTT).ack(first + 4);
    return waited;
  }

  it('widens with each round of D-SACK up to SRTT, and narrows after 16 recoveries', () => {
    const s = established();
    const waits = [];
    for (let n = 0; n < 23; n++) {
      waits.push(lose(s, 4 * n));
      if (n < 5) s.ack(4 * n + 4, [[4 * n]]);
    }
    expect(waits).toEqual([0, 50, 75, ...new Array(18).fill(100), 25, 25]);
  });

  it('takes no RTT from an ACK that comes too soon to be for the retransmission', () => {
    const s = inFlight(10, {}, 0)
      .ack(0, [[1, 3]])
      .expectData('R0');
    s.wait(5).ack(4).wait(50).expectData();
  });
});

describe('tail loss probes', () => {
  it('sends new data if it can, once, and then leaves it to the RTO', () => {
    const s = established().write(20 * MSS);
    s.sent();
    s.expectAfter(2 * RTT + 2, '. 10001:11001').expectAfter(300, '. 1:1001');
    expect(s.info).toMatchObject({ tailLossProbes: 1, timeouts: 1 });
  });

  it('allows for a delayed ACK when one segment is out, but comes no later than the RTO', () => {
    const s = established().write(10).expect('P. 1:11').expectAfter(300, 'P. 1:11');
    expect([reasons(s), s.info.timeouts]).toEqual([['tlp'], 0]);
  });

  it.each([1501, 1502])('keeps the FIN with the last segment, and takes a SACK up to %i', (right) => {
    const s = established();
    s.connection.write(pattern(1, 1501));
    s.connection.shutdown();
    s.expect('. 1:1001', 'FP. 1001:1501').expectAfter(202, 'FP. 1001:1501');
    s.wait(RTT).inject(`. sack 1001:${right}`).expectData('R0');
  });

  it('counts a probe that returns a little faster than any segment before it', () => {
    inFlight(4, {}, 0)
      .wait(102)
      .expectData('R3')
      .wait(RTT - 1)
      .ack(0, [[3]])
      .expectData('R0');
  });

  const probed = () => inFlight(4, {}, 0).wait(102).expectData('R3').wait(RTT).ack(4);

  it('reduces cwnd for a loss that the probe repaired (§7.4.2)', () => {
    const s = probed().write(MSS).wait(RTT).ack(5);
    expect(s.eventsOf('episode-start')).toMatchObject([{ kind: 'probe' }]);
    expect(s.info.cwnd).toBe(2 * MSS);
  });

  it.each([
    ['a D-SACK', [[3]]],
    ['a plain duplicate ACK', []],
  ])('does not if %s shows that both copies arrived', (_, blocks) => {
    expect(probed().ack(4, blocks).write(MSS).wait(RTT).ack(5).eventsOf('episode-start')).toEqual([]);
  });
});

describe('loss detection by RFC 6675', () => {
  const setup = { lossDetection: 'rfc6675', reduction: 'rfc6675' };

  it('waits for three duplicates, however long they take', () => {
    const s = inFlight(10, setup, 0)
      .ack(0, [[1]])
      .ack(0, [[1, 2]])
      .wait(150)
      .expectData();
    expect(reasons(s.ack(0, [[1, 3]]))).toEqual(['dupthresh']);
  });

  it('needs a timeout for tail loss, and for a lost retransmission', () => {
    expect(reasons(inFlight(4, setup, 0).ack(3).wait(301))).toEqual(['rto']);
    const s = inFlight(10, setup)
      .ack(0, [[1, 9]])
      .wait(RTT)
      .ack(0, [[1, 13]])
      .wait(201);
    expect(reasons(s)).toEqual(['dupthresh', 'rto']);
  });

  it('falls back on NextSeg rules 3 and 4 when it has nothing new to send', () => {
    const s = inFlight(10, setup, 0)
      .ack(0, [[1, 5], [7]])
      .expectData('R0', 'R6');
    s.wait(RTT)
      .ack(6, [[7]])
      .expectData('R9')
      .ack(8)
      .expectData();
  });
});

describe('SACK reneging', () => {
  it('sends again what the peer has thrown away, without waiting for a full RTO', () => {
    const s = inFlight(6, {}, 0)
      .ack(0, [[1, 5]])
      .expectData('R0')
      .wait(RTT)
      .ack(1);
    s.expectAfter(RTT / 2, '. 1001:2001')
      .wait(RTT)
      .ack(2)
      .expectData('R2', 'R3');
    expect(reasons(s).at(-1)).toBe('reneging');
  });

  it('keeps SACKs through an ordinary timeout', () => {
    const s = inFlight(6, {}, 0)
      .ack(0, [[2, 4]])
      .wait(400);
    s.sent();
    s.ack(1, [[2, 4]]).expectData('R1', 'R5');
  });
});
