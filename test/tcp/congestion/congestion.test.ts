import { describe, expect, it } from 'vitest';
import { simulate } from '../../../src/sim/index.ts';
import { AckTrain } from '../../../src/tcp/congestion/ack-train.ts';
import { Cubic } from '../../../src/tcp/congestion/cubic.ts';
import { SlowStart } from '../../../src/tcp/congestion/slow-start.ts';
import { connecting, established, inFlight, listening, MSS, RTT } from '../script.ts';

/** Acknowledges all that was sent, segment by segment, one round trip later. Returns cwnd in segments. */
function round(s, rtt = RTT) {
  const sent = s.sent();
  s.wait(rtt);
  for (const { seq, length } of sent) s.inject(`. ack ${seq + length}`);
  return s.info.cwnd / MSS;
}
const bulk = (setup = {}) =>
  established({ peer: 'sackOK wscale 10', ...setup })
    .inject('.')
    .write(4e6);

describe('growth', () => {
  it('doubles in slow start, and adds a segment a round trip in Reno', () => {
    const s = bulk();
    expect([round(s), round(s)]).toEqual([20, 40]);
    const reno = inFlight(10).ack(10);
    expect([round(reno), round(reno), round(reno)]).toEqual([12, 13, 14]);
  });

  it('counts bytes, so that split ACKs gain nothing', () => {
    const s = bulk().wait(RTT);
    for (let ack = 2; ack <= 1001; ack++) s.inject(`. ack ${ack}`);
    expect(s.info.cwnd).toBe(11 * MSS);
  });

  it.each(['reno', 'cubic'])('%s does not grow a window that is not used', (congestionControl) => {
    const s = established({ congestionControl });
    for (let n = 0; n < 50; n++) round(s.write(2 * MSS));
    expect(s.info.cwnd).toBe(10 * MSS);
  });

  it('stays finite and within use when the RTT is microseconds', () => {
    const s = connecting().wait(0.002).inject('S. 0 ack 1 mss 1000 sackOK').write(1e6);
    for (let n = 0; n < 25; n++) round(s, 0.002);
    expect(s.info.bytesAcked).toBe(1e6);
    expect(s.info.cwnd).toBeGreaterThanOrEqual(10 * MSS);
    expect(s.info.cwnd).toBeLessThanOrEqual(2 * 65_535 + MSS);
  });

  it('restarts from the initial window after idling for an RTO (RFC 5681 §4.1)', () => {
    const idleFor = (time, stall = false) => {
      const s = established().write(30 * MSS);
      round(s);
      round(s);
      s.wait(time);
      if (stall) s.bare.host.noteStall(time);
      return s.write(100 * MSS).data().length;
    };
    expect([idleFor(250), idleFor(350), idleFor(350, true), idleFor(60_000, true)]).toEqual([40, 10, 40, 10]);
  });
});

describe('HyStart++ (RFC 9406)', () => {
  it.each([{ hystart: 'strict' }, { strict: true }])(
    'with %j slows to a quarter as the delay rises, for five rounds',
    (setup) => {
      const s = bulk(setup);
      expect([round(s), round(s)]).toEqual([20, 40]);
      const windows = Array.from({ length: 5 }, () => round(s, RTT + 13));
      expect(windows[1] / windows[0]).toBeCloseTo(1.25, 1);
      expect(s.info.ssthresh).toBe(Infinity);
      round(s, RTT + 13);
      expect(s.info.ssthresh / MSS).toBeCloseTo(windows[4], 0);
    },
  );

  it('by default leaves within the first round of raised delay', () => {
    const s = bulk();
    expect([round(s), round(s)]).toEqual([20, 40]);
    expect(round(s, RTT + 13)).toBeLessThan(56);
    expect(s.info.ssthresh).toBeLessThan(56 * MSS);
  });

  it('by default resumes at one low sample', () => {
    const s = bulk();
    round(s);
    s.wait(RTT + 13);
    for (let acked = 11; acked <= 20; acked++) s.ack(acked);
    expect(s.info.cwnd).toBe(27.75 * MSS);
    expect(s.wait(RTT).ack(31).info).toMatchObject({ cwnd: 35.75 * MSS, ssthresh: Infinity });
  });

  it.each([
    [100e6, 60],
    [500e6, 30],
  ])('by default is no slower than the RFC under jitter, at %d bit/s and %d ms', (rate, rtt) => {
    const path = { rate, rtt, jitter: rtt / 3 };
    const time = (hystart) => simulate({ path, flows: [{ bytes: 5e6, sender: { hystart } }] }).flows[0].end;
    expect(time(true) / time('strict')).toBeLessThan(1.05);
  });

  it('ignores a rise below the threshold, and resumes after a false alarm', () => {
    const calm = bulk();
    expect([round(calm), round(calm), round(calm, RTT + 12)]).toEqual([20, 40, 80]);
    const s = bulk({ hystart: 'strict' });
    const windows = [RTT, RTT, RTT + 13, RTT, RTT].map((rtt) => round(s, rtt));
    expect(windows[4] / windows[3]).toBeCloseTo(2, 1);
  });
});

describe('the ACK train', () => {
  const PIPE = 200 * MSS;
  /** One round's ACKs, a segment each, that leave a bottleneck `spacing` apart after entering it `sent` apart. */
  function feed(train, start, segments, spacing, sent) {
    for (let n = 0; n < segments; n++) {
      const rtt = RTT + n * (spacing - sent);
      train.onAck({ now: start + n * spacing, delivered: MSS, rtt, newRound: n === 0, cwndLimited: true }, MSS);
    }
    return train;
  }

  it('measures the bottleneck', () => {
    expect((feed(new AckTrain(), 0, 40, 0.5, 0.25).rate * RTT) / PIPE).toBeCloseTo(1, 1);
  });

  it.each([
    ['the initial window', 10, 1, 0],
    ['a train too brief to time', 40, 0.05, 0],
    ['a train that was sent slowly', 40, 0.5, 0.5],
  ])('learns nothing from %s', (_name, segments, spacing, sent) => {
    expect(feed(new AckTrain(), 0, segments, spacing, sent).rate).toBe(0);
  });

  it('does not take a delayed ACK for the end of a slow train', () => {
    const train = feed(new AckTrain(), 0, 20, 0.05, 0);
    train.onAck({ now: 41, delivered: MSS, rtt: RTT + 40, newRound: false, cwndLimited: true }, MSS);
    expect(train.rate).toBe(0);
  });

  it('is disproved by a whole round that is faster', () => {
    const train = feed(new AckTrain(), 0, 40, 0.5, 0.25);
    feed(feed(train, RTT, 200, 0.5, 0.5), 2 * RTT, 300, 0.3, 0.3);
    expect(train.rate).toBeLessThan(Infinity);
    expect(feed(train, 3 * RTT, 1, 0, 0).rate).toBe(Infinity);
  });

  it.each([
    [100, 0],
    [10, 40],
  ])('keeps slow start from overflowing a buffer of %d ms by more than %d segments', (buffer, most) => {
    const resent = (hystart) =>
      simulate({ duration: 2500, path: { rate: 20e6, rtt: 100, buffer }, flows: [{ sender: { hystart } }] }).flows[0]
        .sender.retransmissions;
    expect(resent(true)).toBeLessThanOrEqual(most);
    expect(resent('strict')).toBeGreaterThan(80);
  });
});

describe('CUBIC (RFC 9438)', () => {
  function afterLoss(segments: number, srtt: number, cause = 'loss', strict = false) {
    const cubic = new Cubic(new SlowStart({ hystart: false, pacing: true }), strict);
    const window = { cwnd: segments * MSS, ssthresh: 0, smss: MSS, srtt, minRtt: srtt };
    let now = 0;
    const lose = () => {
      window.ssthresh = cubic.onCongestion(window, { now, cause, flightSize: window.cwnd });
      window.cwnd = window.ssthresh;
    };
    const runUntil = (time, cwndLimited = true) => {
      for (; now < time; now += srtt / 10) {
        cubic.onAck(window, { now, delivered: window.cwnd / 10, rtt: srtt, newRound: false, cwndLimited });
      }
      return window.cwnd / MSS;
    };
    lose();
    return { lose, runUntil };
  }
  const K = 1000 * Math.cbrt(300 / 0.4);

  it('falls to 0.7, reaches W_max at K, and then probes', () => {
    const { runUntil } = afterLoss(1000, 100);
    expect(runUntil(0)).toBe(700);
    expect(runUntil(K / 2)).toBeCloseTo(1000 - 300 / 8, -1);
    expect(runUntil(K)).toBeCloseTo(1000, 0);
    expect(runUntil(2 * K)).toBeCloseTo(1300, -1);
  });

  it('keeps up with Reno on a short path (§4.3)', () => {
    const { runUntil } = afterLoss(100, 1);
    expect(runUntil(50)).toBeCloseTo(70 + 50 * (0.9 / 1.7), 0);
  });

  it.each([
    [false, 0.9 / 1.7],
    [true, 1],
  ])('with strict %s grows past the last window by %d segments a round trip (§4.3)', (strict, alpha) => {
    const { runUntil } = afterLoss(100, 1, 'loss', strict);
    const passed = runUntil(60);
    expect((runUntil(160) - passed) / 100).toBeCloseTo(alpha, 1);
  });

  it('lowers its plateau after a loss below W_max (§4.7)', () => {
    const { lose, runUntil } = afterLoss(1000, 100);
    lose();
    expect(runUntil(1000 * Math.cbrt((595 - 490) / 0.4))).toBeCloseTo(595, 0);
  });

  it('starts its curve flat after a timeout (§4.8)', () => {
    expect(afterLoss(1000, 1000, 'timeout').runUntil(5000)).toBeCloseTo(755, -1);
  });

  it('does not count time in which cwnd was not used (§5.8)', () => {
    const { runUntil } = afterLoss(1000, 100);
    const before = runUntil(1000);
    expect(runUntil(61_000, false)).toBe(before);
    expect(runUntil(60_000 + K)).toBeCloseTo(1000, 0);
  });
});

describe("a user's controller", () => {
  it('sets cwnd and ssthresh', () => {
    const congestionControl = () => ({
      name: 'fixed',
      onAck: (window) => {
        window.cwnd = 12 * window.smss;
      },
      onCongestion: (window, { cause }) => (cause === 'loss' ? 7 : 1) * window.smss,
    });
    const s = established({ congestionControl }).write(100 * MSS);
    expect(round(s)).toBe(12);
    expect(s.wait(RTT).ack(10, [[11, 13]]).info).toMatchObject({ congestionControl: 'fixed', ssthresh: 7 * MSS });
  });

  it('gets rate samples, marked where the program had too little to send', () => {
    const samples = [];
    const onAck = (_window, { rate }) => samples.push({ ...rate });
    const s = established({ congestionControl: () => ({ name: 'watching', onAck, onCongestion: () => MSS }) });
    s.write(30 * MSS)
      .wait(RTT)
      .ack(10)
      .wait(RTT)
      .ack(20)
      .wait(RTT)
      .ack(30);
    s.wait(5 * RTT)
      .write(2 * MSS)
      .wait(RTT)
      .ack(32);
    expect(samples.slice(1)).toMatchObject([
      { deliveryRate: 100, delivered: 10 * MSS, interval: RTT, txInFlight: 10 * MSS, lost: 0, isAppLimited: false },
      { deliveryRate: 100, isAppLimited: false },
      { deliveryRate: 20, isAppLimited: true },
    ]);
  });

  it('sets the pacing rate', () => {
    const onAck = (window) => Object.assign(window, { cwnd: 60 * MSS, pacingRate: MSS / 10 });
    const s = established({ congestionControl: () => ({ name: 'paced', onAck, onCongestion: () => MSS }) });
    s.write(100 * MSS)
      .wait(RTT)
      .ack(10)
      .wait(20)
      .data();
    expect(s.wait(160).data()).toHaveLength(16);
  });

  it.each([Number.NaN, -1, 0, Infinity])('cannot break the connection with %d', (value) => {
    const onAck = (window) => {
      window.cwnd = window.pacingRate = value;
    };
    const s = established({ congestionControl: () => ({ name: 'wild', onAck, onCongestion: () => value }) });
    s.write(20 * MSS).wait(1000);
    for (let n = 0; n < 300; n++) round(s);
    expect(s.info.bytesAcked).toBe(20 * MSS);
  });
});

describe('pacing', () => {
  it('lets ten segments go at once, and spreads the rest at twice cwnd a round trip in slow start', () => {
    const s = bulk({ pacing: true, initialWindow: 100 });
    expect(s.data()).toHaveLength(10);
    const bursts = Array.from({ length: 50 }, () => s.wait(1).data().length);
    expect(Math.max(...bursts)).toBeLessThanOrEqual(4);
    expect(bursts.slice(0, 20).reduce((sum, count) => sum + count)).toBeCloseTo(40, -0.5);
    expect(s.info.inflight).toBe(100 * MSS);
  });

  it('does not make up for one pause of the process with a burst', () => {
    const s = bulk({ pacing: true, initialWindow: 100 });
    s.sent();
    s.bare.time += 30;
    expect(s.wait(0).data().length).toBeLessThanOrEqual(12);
  });

  it.each(['cubic', 'bbr'])('keeps the rate of %s in a process that runs only every 15 ms', (congestionControl) => {
    const stalls = Array.from({ length: 200 }, (_, turn) => ({ at: 15 * turn, duration: 14.9 }));
    const scenario = { duration: 3000, path: { rate: 30e6, rtt: 50 }, hosts: { server: { stalls } } };
    expect(simulate({ ...scenario, flows: [{ sender: { congestionControl } }] }).flows[0].goodput).toBeGreaterThan(
      20e6,
    );
  });

  it.each([
    [0, 2],
    [60, 0],
  ])('with %d ms of queue answers an ACK with %d segments at once, and the rest within a tick', (queue, atOnce) => {
    const s = inFlight(10, { pacing: true }).wait(queue).ack(2);
    expect(s.data()).toHaveLength(atOnce);
    expect(s.wait(1).data()).toHaveLength(2 - atOnce);
  });

  it('takes no delayed ACK for a queue, and so does not overflow a buffer of two packets', () => {
    const { flows } = simulate({ duration: 10_000, path: { rate: 20e6, rtt: 40, buffer: 1.5 }, flows: [{}] });
    expect(flows[0].goodput).toBeGreaterThan(10e6);
  });

  it('leaves the first rounds to the ACK clock, unless HyStart++ is strict', () => {
    const answer = (hystart) => {
      const s = bulk({ pacing: true, hystart });
      s.sent();
      return s.wait(RTT).ack(10).data().length;
    };
    expect([answer(true), answer('strict')]).toEqual([20, 10]);
  });

  it('paces a large window, even if no train has measured the bottleneck', () => {
    const s = bulk({ pacing: true, initialWindow: 100 }).wait(RTT);
    s.sent();
    expect(s.ack(100).data().length).toBeLessThan(15);
  });
});

describe('ECN (RFC 3168)', () => {
  it('is asked for only when chosen, and not again in a repeated SYN', () => {
    connecting().expect('S 0');
    connecting({ ecn: true }).expect('SEW 0').expectAfter(1000, 'S 0');
  });

  it('is accepted by default, and can be refused', () => {
    listening().inject('SEW 0').expect('SE. 0 notEct');
    listening({ ecn: false }).inject('SEW 0').expect('S. 0');
    expect(connecting({ ecn: true }).inject('SEW. 0').info.ecn).toBe(false);
  });

  it('marks new data as capable, and no ACK or retransmission', () => {
    const s = established({ ecn: true }).write(10).expect('P. 1:11 ect');
    s.inject('. 1:11').expect('. notEct').wait(300).expect('P. 1:11 notEct');
  });

  it('echoes a mark until CWR', () => {
    const s = established({ ecn: true }).inject('. 1:1001 ce').expect('E.').inject('. 1001:2001').expect('E.');
    s.inject('W. 2001:3001').expect('.').inject('W. 3001:4001 ce').expect('E.');
    s.inject('W. 4001').inject('. 4001:5001').expect('.');
  });

  it('reduces through PRR, once a window, and sends CWR once', () => {
    const s = inFlight(20, { ecn: true });
    const sent = Array.from({ length: 20 }, (_, n) => s.inject(`E. ack ${n * MSS + 1001}`).sent());
    expect(sent.every((each) => each.length <= 1)).toBe(true);
    expect(sent.flat().map(({ flags }) => flags)).toEqual(['W.', ...'.........']);
    expect(s.info).toMatchObject({ cwnd: 10 * MSS, ecnReductions: 1, retransmissions: 0 });
    expect(s.inject('E. ack 21001').info).toMatchObject({ ssthresh: 5 * MSS, ecnReductions: 2 });
  });

  it('does not reduce again for loss in the same window', () => {
    const s = inFlight(20, { ecn: true })
      .inject('E. ack 1001')
      .ack(1, [[2, 4]]);
    expect(s.info).toMatchObject({ ssthresh: 10 * MSS, retransmissions: 1 });
  });
});
