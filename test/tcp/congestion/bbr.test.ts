import { describe, expect, it } from 'vitest';
import { simulate } from '../../../src/sim/index.ts';
import { Bbr } from '../../../src/tcp/congestion/bbr/bbr.ts';
import { MaxFilter } from '../../../src/tcp/congestion/bbr/max-filter.ts';
import { RateSampler } from '../../../src/tcp/congestion/rate-sampler.ts';
import { Range } from '../../../src/tcp/recovery/range.ts';
import { connecting, established, MSS, RTT } from '../script.ts';

// The numbers in the names are those of the test cases in Appendix A of draft-ietf-ccwg-bbr-07.

/** In bytes a millisecond: the pipe holds 100 segments. */
const BW = 1000;
const BDP = BW * RTT;

/** BBR alone, fed one sample for each round trip. */
class Flow {
  readonly c = { cwnd: 10 * MSS, ssthresh: Infinity, smss: MSS, srtt: RTT, minRtt: RTT, isCwndLimited: false };
  readonly sampler = new RateSampler();
  readonly bbr: Bbr;
  now = 0;

  constructor(sack = true, strict = false) {
    this.bbr = new Bbr(this.c, this.sampler, { now: 0, sack, random: () => 0 }, strict);
  }

  round(fields = {}): this {
    const priorDelivered = this.sampler.delivered;
    const rs = {
      deliveryRate: BW,
      delivered: BDP,
      newlyAcked: BDP,
      inflight: BDP,
      txInFlight: BDP,
      rtt: RTT,
      ...fields,
    };
    this.now += RTT;
    this.sampler.delivered += rs.newlyAcked;
    this.bbr.onAck(
      Object.assign(this.sampler.sample, { now: this.now, priorDelivered, lost: 0, isAppLimited: false }, rs),
    );
    return this;
  }

  /** Returns how many rounds it took. */
  roundsUntil(state: string, fields = {}): number {
    let rounds = 0;
    for (; this.bbr.state !== state && rounds < 200; rounds++) this.round(fields);
    expect(this.bbr.state).toBe(state);
    return rounds;
  }

  until(state: string, fields = {}): this {
    this.roundsUntil(state, fields);
    return this;
  }

  /** Recovery starts, with the loss of segments that were each sent with `txInFlight` in flight. */
  lose(segments: number, txInFlight = BDP): this {
    const ranges = Array.from({ length: segments }, () => new Range(0, MSS, MSS, this.now, 1));
    for (const range of ranges) this.sampler.onSent(range, txInFlight, false);
    this.bbr.onEpisodeStart('fast');
    for (const range of ranges) {
      this.sampler.lost += MSS;
      this.bbr.onLost(range, this.now);
    }
    return this;
  }

  get gain(): number {
    return this.bbr.pacingRate / BW / 0.99;
  }
}

const QUEUED = { inflight: 2 * BDP };
const cruising = () => new Flow().until('ProbeBW_CRUISE');
const probing = () => cruising().until('ProbeBW_UP');

describe('Startup and Drain', () => {
  it('paces the initial window at 2.77 times its rate, and stays while the rate grows by a quarter', () => {
    const flow = new Flow();
    expect(flow.bbr.pacingRate).toBeCloseTo(277, 0);
    for (let round = 0; round < 20; round++) flow.round({ deliveryRate: 10 * 1.26 ** round });
    expect(flow.bbr.state).toBe('Startup');
  });

  it('drains after three rounds without growth, until the queue is gone (A.1, A.3)', () => {
    const flow = new Flow();
    expect(flow.roundsUntil('Drain', QUEUED)).toBe(4);
    expect(flow.gain).toBeCloseTo(0.5);
    expect(flow.round(QUEUED).bbr.state).toBe('Drain');
    expect(flow.round().bbr.state).toBe('ProbeBW_CRUISE');
  });

  it('sees growth in any sample of a round, and not only in the first', () => {
    const flow = new Flow();
    for (let round = 0; round < 10; round++) {
      flow.round({ deliveryRate: 1 }).round({ priorDelivered: -1, deliveryRate: 10 * 1.3 ** round });
    }
    expect(flow.bbr.state).toBe('Startup');
  });

  it('gives up draining after three whole rounds (A.4)', () => {
    expect(new Flow().until('Drain', QUEUED).roundsUntil('ProbeBW_DOWN', QUEUED)).toBe(4);
  });

  it.each([
    [6, true, 'Drain'],
    [5, true, 'Startup'],
    [1, false, 'Drain'],
  ])('after %d losses with SACK %s is in %s, though application-limited (A.2)', (count, sack, state) => {
    const flow = new Flow(sack).round().lose(count);
    expect(flow.round({ ...QUEUED, lost: count * MSS, isAppLimited: true }).bbr.state).toBe(state);
  });

  it('sees no plateau in application-limited rounds, and returns from ProbeRTT to Startup (A.7, A.20)', () => {
    const flow = new Flow();
    const sparse = { isAppLimited: true, inflight: MSS };
    expect(flow.roundsUntil('ProbeRTT', sparse)).toBe(101);
    expect(flow.roundsUntil('Startup', sparse)).toBe(3);
  });
});

describe('ProbeBW', () => {
  it('cycles with the gains of §5.6.1 (A.5, A.8)', () => {
    const flow = new Flow(true, true).until('ProbeBW_CRUISE');
    const step = (state, fields = {}) => [flow.roundsUntil(state, fields), Number(flow.gain.toFixed(2))];
    expect(step('ProbeBW_REFILL')).toEqual([21, 1]);
    expect(step('ProbeBW_UP')).toEqual([1, 1.25]);
    expect(step('ProbeBW_DOWN', QUEUED)).toEqual([3, 0.9]);
    expect(flow.round(QUEUED).bbr.state).toBe('ProbeBW_DOWN');
    expect(step('ProbeBW_CRUISE')).toEqual([1, 1]);
  });

  it('paces more slowly between probes the further the flight is above 1.25 BDP', () => {
    const gains = [1.25, 1.5, 3].map((bdps) =>
      cruising()
        .round({ inflight: bdps * BDP })
        .gain.toFixed(2),
    );
    expect(gains).toEqual(['1.00', '0.83', '0.75']);
    expect(probing().round(QUEUED).gain).toBeCloseTo(1.25);
  });

  it('probes after as many rounds as Reno needs to regain a small window (§5.3.3.8)', () => {
    const small = { deliveryRate: BW / 10, inflight: BDP / 10 };
    expect(new Flow().until('ProbeBW_CRUISE', small).roundsUntil('ProbeBW_REFILL', small)).toBe(10);
  });

  it('ends a probe at more than 2% of loss, and then keeps headroom below that flight (A.21)', () => {
    expect(probing().lose(3, 1.5 * BDP).bbr.state).toBe('ProbeBW_UP');
    const flow = probing().lose(4, 1.5 * BDP);
    expect(flow.bbr.state).toBe('ProbeBW_DOWN');
    expect(flow.round().c.cwnd / BDP).toBeCloseTo(0.85 * 1.49, 2);
  });

  it('ends no probe for one lost segment, however small the flight', () => {
    const after = (segments) => probing().lose(segments, 20 * MSS).bbr.state;
    expect([after(1), after(2)]).toEqual(['ProbeBW_UP', 'ProbeBW_DOWN']);
  });

  it('next probes only up to that flight, and goes further at once if that was safe (§5.3.3.6)', () => {
    const flow = probing()
      .lose(4, 1.5 * BDP)
      .until('ProbeBW_UP');
    expect(flow.round({ inflight: 1.48 * BDP, newlyAcked: MSS }).bbr.state).toBe('ProbeBW_DOWN');
    expect(flow.round().bbr.state).toBe('ProbeBW_REFILL');
    flow.round().c.isCwndLimited = true;
    const laterAck = { priorDelivered: 0, newlyAcked: 1 };
    const windows = Array.from(
      { length: 8 },
      () => flow.round({ newlyAcked: flow.c.cwnd }).round(laterAck).c.cwnd / MSS,
    );
    const steps = windows.slice(1).map((cwnd, index) => cwnd - windows[index]);
    expect(steps.slice(0, 3).map(Math.round)).toEqual([2, 4, 8]);
  });

  it('follows the delivery rate down in a round with loss, by 0.7 at most, until the next probe', () => {
    const flow = cruising();
    const slow = { deliveryRate: BW / 2, delivered: BDP / 2 };
    expect(flow.round(slow).gain).toBeCloseTo(1);
    expect(flow.lose(1).round(slow).gain).toBeCloseTo(0.7);
    expect(flow.lose(1).round(slow).gain).toBeCloseTo(0.5);
    expect(flow.until('ProbeBW_REFILL', slow).gain).toBeCloseTo(1);
  });

  it.each([
    [false, 0.1],
    [true, 1],
  ])(
    'after two cycles of a tenth of the rate, application-limited %s, estimates %d (A.16, A.22)',
    (isAppLimited, left) => {
      const flow = cruising();
      for (let round = 0; round < 70; round++) flow.round({ deliveryRate: BW / 10, isAppLimited });
      expect(flow.bbr.info().bandwidth).toBe(left * BW * 8000);
    },
  );

  it('adds to cwnd what ACKs bring in excess of the rate (A.13)', () => {
    const flow = cruising();
    for (let round = 0; round < 12; round++) flow.round({ newlyAcked: 10 * MSS });
    expect(flow.c.cwnd).toBe(2 * BDP + 10 * MSS);
    expect(flow.round({ newlyAcked: 40 * MSS }).c.cwnd).toBe(2 * BDP + 40 * MSS);
  });
});

describe('ProbeRTT', () => {
  it('holds half the old pipe for 200 ms once inflight is down, and takes the new RTT (A.10)', () => {
    const longer = { rtt: 3 * RTT };
    const flow = cruising().until('ProbeRTT', longer);
    expect(flow.now).toBe(10_100);
    for (let round = 0; round < 5; round++) expect(flow.round(longer).c.cwnd).toBe(BDP / 2);
    expect(flow.roundsUntil('ProbeBW_CRUISE', { ...longer, inflight: BDP / 2 })).toBe(4);
    expect(flow.bbr.info().minRtt).toBe(3 * RTT);
    expect(flow.c.cwnd).toBeGreaterThan(2 * BDP);
  });

  it('is skipped after a long idle time, which restarts at the estimated rate (A.11)', () => {
    const flow = probing();
    flow.now += 20_000;
    flow.sampler.markAppLimited(0);
    flow.bbr.onRestart(flow.now);
    expect(flow.gain).toBeCloseTo(1);
    expect(flow.round({ rtt: -1 }).round().round().bbr.state).not.toBe('ProbeRTT');
  });
});

describe('undo (A.18)', () => {
  it('returns to probing, without the bound that the loss set', () => {
    const flow = probing()
      .lose(10, 1.2 * BDP)
      .round();
    expect(flow.c.cwnd).toBeLessThan(1.2 * BDP);
    flow.bbr.onUndo();
    expect(flow.bbr.state).toBe('ProbeBW_REFILL');
    expect(flow.round().c.cwnd).toBeGreaterThan(2 * BDP);
  });

  it('restores the pacing rate at once', () => {
    const flow = cruising().round({ deliveryRate: 1 }).lose(1).round({ deliveryRate: 1 });
    expect(flow.gain).toBeCloseTo(0.7);
    flow.bbr.onUndo();
    expect(flow.gain).toBeCloseTo(1);
  });

  it('keeps to the window of ProbeRTT', () => {
    const flow = cruising().lose(1).until('ProbeRTT');
    flow.bbr.onUndo();
    flow.bbr.onEpisodeEnd();
    expect(flow.c.cwnd).toBe(BDP / 2);
  });

  it('returns to Startup', () => {
    const flow = new Flow()
      .round()
      .lose(6)
      .round({ ...QUEUED, lost: 6 * MSS });
    flow.bbr.onUndo();
    expect(flow.round().bbr.state).toBe('Startup');
  });
});

describe('in a connection', () => {
  const sent = (setup = {}) => {
    const s = established({ congestionControl: 'bbr', ...setup }).write(10 * MSS);
    expect(s.data()).toHaveLength(10);
    return s.wait(RTT);
  };

  it('repairs a loss without PRR and without ssthresh', () => {
    const s = sent()
      .ack(0, [[1, 4]])
      .expectData('R0');
    expect(s.info).toMatchObject({ congestionControl: 'bbr', fastRecoveries: 1, cwnd: 14 * MSS, ssthresh: Infinity });
    expect(s.eventsOf('ack').at(-1).prr).toBeUndefined();
  });

  it('sends one segment at a timeout, and has its window back when all is repaired (§5.6.4.4)', () => {
    const s = sent({ tailLossProbe: false }).wait(300).expectData('R0');
    expect(s.info.cwnd).toBe(MSS);
    expect(s.wait(RTT).ack(10).info.cwnd).toBeGreaterThanOrEqual(10 * MSS);
  });

  it('keeps its window when F-RTO finds that a timeout was real', () => {
    const s = sent({ tailLossProbe: false })
      .write(50 * MSS)
      .wait(300);
    s.wait(RTT)
      .ack(1)
      .wait(RTT)
      .ack(1, [[10, 11]]);
    expect(s.info).toMatchObject({ timeouts: 1, undos: 0 });
    expect(s.info.cwnd).toBeGreaterThanOrEqual(4 * MSS);
  });

  it('stays in Startup until it has been in recovery for a round (§5.3.1.3)', () => {
    const s = established({ congestionControl: 'bbr', initialWindow: 20 });
    for (let segment = 0; segment < 20; segment++) s.write(MSS).wait(2);
    s.wait(RTT).ack(0, [[10, 19]]);
    expect(s.info).toMatchObject({ fastRecoveries: 1, bbr: { state: 'Startup' } });
  });

  it('raises no estimate by the ACK that fills a hole without SACK (§4.1.3.5)', () => {
    const s = sent({ peer: '' }).ack(0).ack(0).ack(0).expectData('R0');
    expect(s.wait(RTT).ack(10).info.bbr.bandwidth).toBe(0);
  });

  it('sends nothing as ECN-capable and ignores ECE, but echoes marks (§3.7)', () => {
    const s = established({ congestionControl: 'bbr', ecn: true }).write(10).expect('P. 1:11 notEct');
    s.inject('E. 1:1001 ack 11 ce').expect('E.');
    expect(s.info.ecnReductions).toBe(0);
  });

  it('sets its pacing rate by the first RTT sample, if the handshake gave none (§5.6.2)', () => {
    const s = connecting({ congestionControl: 'bbr' }).wait(1000 + RTT);
    s.inject(`S. 0 ack 1 mss ${MSS} sackOK`).write(MSS);
    const { cwnd } = s.info;
    expect(s.wait(RTT).ack(1).info.bbr.pacingRate / 8000).toBeCloseTo((2.77 * cwnd) / RTT, 0);
  });

  it('restarts from idle with no burst (§5.6.2)', () => {
    expect(
      sent()
        .ack(10)
        .wait(5000)
        .write(10 * MSS)
        .data(),
    ).toHaveLength(2);
  });

  it('is not application-limited while the program waits for room', () => {
    const s = connecting({ congestionControl: 'bbr', initialWindow: 200 }).wait(1);
    s.inject(`S. 0 ack 1 mss ${MSS} sackOK wscale 7`)
      .ack(0)
      .write(2000 * MSS);
    expect(s.wait(1).ack(200).connection.sender.congestion.sampler.isAppLimited).toBe(false);
  });

  it.each([
    [0, true],
    [RTT / 2, false],
  ])('with a pause of %d ms in each round, takes a level rate for a full pipe: %s', (pause, full) => {
    const s = sent()
      .inject(`. ack 1 win ${10 * MSS}`)
      .write(100 * MSS);
    for (let round = 1; round < 8; round++) {
      if (pause > 0) s.bare.host.noteStall(pause);
      s.ack(10 * round, [], `win ${10 * MSS}`).wait(RTT + 50);
    }
    expect(s.info.bbr.state !== 'Startup').toBe(full);
  });

  it('keeps its window through idle time (§5.4.2)', () => {
    expect(sent().ack(10).wait(5000).write(MSS).info.cwnd).toBe(20 * MSS);
  });
});

describe('in the simulator', () => {
  const BBR = { sender: { congestionControl: 'bbr' } } as const;
  const LINK = { rate: 10e6, rtt: 30, buffer: 30 };
  const run = (path, flows: object[] = [BBR], duration = 12_000) =>
    simulate({ duration, path: { ...LINK, ...path }, flows }).flows;

  it('fills a link behind a deep buffer, and leaves the buffer empty', () => {
    const [flow] = run({ buffer: 300 });
    expect(flow.goodput).toBeGreaterThan(9e6);
    expect(flow.queuingDelay).toBeLessThan(15);
    expect(flow.sender.bbr.bandwidth / 9.65e6).toBeCloseTo(1, 1);
  });

  it('drains the queue that stands when jitter makes max_bw too high, unless it is strict', () => {
    const [[ours], [published]] = [false, true].map((strict) =>
      run({ rate: 20e6, buffer: 300, jitter: 3 }, [{ sender: { ...BBR.sender, strict } }]),
    );
    expect(ours.goodput).toBeGreaterThan(18e6);
    expect(ours.queuingDelay).toBeLessThan(15);
    expect(published.queuingDelay).toBeGreaterThan(20);
  });

  it('keeps its rate at 1% loss', () => {
    expect(run({ rtt: 100, buffer: 100, loss: 0.01 })[0].goodput).toBeGreaterThan(7.5e6);
  });

  it('finds a tenfold rate (A.15)', () => {
    const [flow] = run({ rate: 2e6, changes: [{ at: 3000, rate: 20e6 }] }, [BBR], 7000);
    expect(flow.samples.at(-2).rate).toBeGreaterThan(17e6);
  });

  it('settles at the rate of a policer (A.17)', () => {
    const [{ goodput, sender }] = run({ policer: { rate: 5e6, burst: 100_000 } });
    expect(goodput).toBeGreaterThan(4.3e6);
    expect(sender.bytesRetransmitted / sender.bytesSent).toBeLessThan(0.12);
  });

  it('shares among three flows, and with CUBIC', () => {
    const rates = (flows) => run({}, flows, 30_000).map(({ goodput }) => goodput);
    expect(Math.min(...rates([BBR, BBR, BBR]))).toBeGreaterThan(2.3e6);
    expect(Math.min(...rates([BBR, {}]))).toBeGreaterThan(2.5e6);
  });
});

it('a burst that is acknowledged at once shows no rate above the pacing rate (§4.1.1.2.4)', () => {
  const sampler = new RateSampler();
  const burst = new Range(0, 2 * BDP, MSS, 0, 1);
  sampler.onSent(burst, burst.length, true, BW);
  sampler.onDelivered(burst, burst.end);
  sampler.delivered += burst.length;
  expect(sampler.generate(RTT, burst.length, RTT, 0, RTT).deliveryRate).toBe(BW);
});

it('the max filter forgets a value when its time has passed', () => {
  const filter = new MaxFilter();
  expect([5, 3, 4, 1, 1, 1].map((value, time) => filter.update(value, time, 3))).toEqual([5, 5, 5, 4, 4, 1]);
});
