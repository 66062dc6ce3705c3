import { describe, expect, it } from 'vitest';
import { checkBackgroundOptions } from '../../../src/tcp/rledbat/options.ts';
import { Peers } from '../../../src/tcp/rledbat/peers.ts';
import type { BackgroundOptions } from '../../../src/tcp/rledbat/types.ts';
import { CE, type Segment } from '../../../src/wire/segment.ts';
import { established } from '../script.ts';
import { MSS, type Script, ScriptedSender } from './scripted-sender.ts';

const STRICT = { options: { strict: true } };
const RTT = 40.1;

function warm(script?: Script): ScriptedSender {
  return new ScriptedSender(script).rounds(30, { bytes: 40 * MSS });
}

const queue = (sender: ScriptedSender) => sender.receiver.info().queuingDelay;

describe('RTT at a pure receiver (RFC 9840 §4.2.1)', () => {
  it('is unknown until an echo arrives', () => {
    expect(new ScriptedSender().receiver.info()).toMatchObject({ baseRtt: null, queuingDelay: null });
  });

  it.each([0, 2 ** 31 - 500, 2 ** 32 - 500])('is measured from TSval %d on', (timestampOffset) => {
    const sender = warm({ ...STRICT, timestampOffset }).rounds(1, { forward: 45.1 });
    expect(sender.receiver.info().baseRtt).toBeCloseTo(RTT);
    expect(queue(sender)).toBeCloseTo(25);
  });

  it('runs from the first segment with a TSval to its first echo', () => {
    const sender = warm(STRICT);
    const sent = Math.ceil(sender.now);
    sender.now = sent;
    const echo = sender.acknowledge();
    sender.now = sent + 0.9;
    sender.acknowledge();
    for (const arrival of [sent + 50.1, sent + 120]) {
      sender.now = arrival;
      sender.deliver(sender.segment(MSS, sent + 20, echo));
      expect(queue(sender)).toBeCloseTo(10);
    }
  });

  it('discards the echo of an ACK that reduced the window', () => {
    expect(queue(warm(STRICT).rounds(5, { wait: 30, reduced: true }))).toBeCloseTo(0);
  });

  it('discards an echo in a pure ACK, which may have been delayed', () => {
    expect(queue(warm(STRICT).rounds(5, { wait: 200, bytes: 0 }))).toBeCloseTo(0);
  });

  it('filters an outlier among the samples of one round', () => {
    const sender = warm(STRICT);
    const first = sender.acknowledge();
    sender.now += 1;
    const second = sender.acknowledge();
    sender.now += RTT - 1;
    sender.deliver(sender.segment(MSS, sender.now - 20, first));
    sender.now += 20;
    sender.deliver(sender.segment(MSS, sender.now - 20, second));
    expect(queue(sender)).toBeCloseTo(0);
  });

  it('does not take the base from short segments, which cross a slow link sooner', () => {
    expect(warm().rounds(5, { forward: 8, bytes: 100 }).receiver.info().baseRtt).toBeCloseTo(RTT);
  });

  it('lets the base expire after three minutes', () => {
    const sender = warm(STRICT).rounds(1500, { forward: 80 });
    expect(sender.receiver.info().baseRtt).toBeCloseTo(RTT);
    expect(sender.rounds(320, { forward: 80 }).receiver.info().baseRtt).toBeCloseTo(100);
  });
});

describe('the delay that each controller sees', () => {
  it.each<[BackgroundOptions, number]>([
    [{ strict: true }, 30],
    [{}, 0],
    [{ controller: 'ledbat' }, 0],
  ])('with %o, 30 ms on the way back or at the sender count as %d', (options, expected) => {
    for (const round of [{ back: 50 }, { wait: 30 }]) {
      expect(Math.abs((queue(warm({ options }).rounds(5, round)) ?? Number.NaN) - expected)).toBeLessThan(1.5);
    }
  });

  it.each<BackgroundOptions>([{}, { controller: 'ledbat' }])('with %o, a queue on the way here counts', (options) => {
    expect(Math.abs((queue(warm({ options }).rounds(5, { forward: 50 })) ?? Number.NaN) - 30)).toBeLessThan(1.5);
  });
});

describe('the base of the default controller', () => {
  /** As a queue on the way here that no clock shows reveals it. */
  const base = (sender: ScriptedSender) => {
    const change = (reply: Segment) => Object.assign(reply, { hasTimestamps: false });
    return 220 - (queue(sender.rounds(6, { forward: 200, change })) ?? Number.NaN);
  };

  it('is found though no round trip meets both ways empty', () => {
    const sender = new ScriptedSender().rounds(20, { back: 100 }).rounds(5, { forward: 110 }).rounds(3, { back: 100 });
    expect(Math.abs(base(sender) - RTT)).toBeLessThan(1.5);
  });

  it('falls without a step back when an upload ends', () => {
    const sender = new ScriptedSender()
      .rounds(8, { back: 60, bytes: 40 * MSS })
      .rounds(3, { back: 120, bytes: 40 * MSS });
    expect(sender.rounds(5, { bytes: 40 * MSS }).receiver.rlwnd).toBeGreaterThan(40 * MSS);
  });

  it("is not lowered by a sender's clock that is taken for a slower one", () => {
    expect(base(new ScriptedSender({ hertz: 1024 }).rounds(100))).toBeGreaterThan(RTT - 1.5);
  });

  it.each([-400, 400])('is not lowered by %d ppm of skew that a queue on the way back hides', (ppm) => {
    const sender = new ScriptedSender({ hertz: 1000 + ppm / 1000 }).rounds(10);
    for (let round = 0; round < 600; round++) sender.rounds(1, { back: 60 + 40 * Math.sin(round / 40) });
    expect(base(sender)).toBeGreaterThan(RTT - 1.5);
  });

  it('is not lowered by an early echo among the first', () => {
    expect(base(new ScriptedSender().rounds(2).rounds(1, { back: 1 }).rounds(20))).toBeGreaterThan(RTT - 1.5);
  });
});

describe('loss (RFC 9840 §4.3)', () => {
  it('halves RLWND for a retransmission, once a round', () => {
    const sender = warm(STRICT);
    const before = sender.receiver.rlwnd;
    sender.fillGap(sender.now, sender.now + 1);
    sender.fillGap(sender.now + 2, sender.now + 3);
    expect(sender.receiver.rlwnd / before).toBeCloseTo(0.5, 1);
    const regrown = sender.rounds(1, { forward: 21 }).receiver.rlwnd;
    sender.fillGap(sender.now, sender.now + 1);
    expect(sender.receiver.rlwnd / regrown).toBeCloseTo(0.5, 1);
  });

  it('cuts the window of the default controller once for the losses of one window', () => {
    const [once, twice] = [1, 2].map((losses) => {
      const sender = warm();
      for (let loss = 0; loss < losses; loss++) sender.fillGap(sender.now + loss, sender.now + loss + 1);
      return sender.receiver.rlwnd;
    });
    expect(once).toBeLessThanOrEqual(warm().receiver.rlwnd / 2);
    expect(twice).toBe(once);
  });

  it('knows a repair that left within the tick of TSV.HGH by the time that it took', () => {
    const sender = warm();
    const before = sender.receiver.rlwnd;
    sender.fillGap(sender.now, sender.now, 2);
    expect(sender.receiver.rlwnd).toBeGreaterThanOrEqual(before);
    sender.fillGap(sender.now, sender.now, RTT);
    expect(sender.receiver.rlwnd).toBeLessThan(0.6 * before);
  });

  it('leaves RLWND alone when a segment was only overtaken', () => {
    const sender = warm();
    const before = sender.receiver.rlwnd;
    sender.fillGap(sender.now, sender.now - 1);
    expect(sender.receiver.rlwnd).toBeGreaterThanOrEqual(before);
  });

  it('halves RLWND for an ECN mark', () => {
    const sender = warm({ options: { controller: 'ledbat' } }).rounds(1, { forward: 120 });
    const before = sender.receiver.rlwnd;
    sender.rounds(1, { change: (reply) => Object.assign(reply, { ecn: CE }) });
    expect(sender.receiver.rlwnd / before).toBeCloseTo(0.5, 1);
  });
});

describe('forgery (RFC 9840 §6)', () => {
  it('gains nothing by replaying old data at a connection, even with a fresh stamp', () => {
    const peer = established({ background: true, peer: 'sackOK timestamps' });
    const segment = (n: number) => `. ${n * MSS + 1}:${(n + 1) * MSS + 1}`;
    const deliver = (...numbers: number[]) =>
      peer
        .wait(100)
        .inject(...numbers.map(segment))
        .sent();
    for (let n = 0; n < 40; n += 8) deliver(...Array.from({ length: 8 }, (_, i) => n + i));
    deliver(41);
    const before = peer.info.rlwnd;
    expect(before).toBeGreaterThan(8 * MSS);
    for (const old of [3, 39, 41]) deliver(old);
    expect(peer.info.rlwnd).toBe(before);
    deliver(40);
    expect(peer.info.rlwnd).toBeLessThanOrEqual(before / 2);
  });

  it.each([-100_000, -200, 200, 2 ** 31 - 1])('gains nothing by an echo that is off by %d', (shift) => {
    const change = (reply: Segment) => Object.assign(reply, { tsecr: (reply.tsecr + shift) >>> 0 });
    const sender = warm(STRICT).rounds(3, { change });
    expect(queue(sender)).toBeCloseTo(0);
    expect(queue(sender.rounds(1, { forward: 30.1 }))).toBeCloseTo(10);
  });

  it('cannot lower the base with one early echo', () => {
    const sender = warm().rounds(1, { forward: 1, back: 1 }).rounds(3);
    expect(sender.receiver.info().baseRtt).toBeCloseTo(RTT);
  });
});

describe('RLWND', () => {
  const controllers: BackgroundOptions[] = [{}, { strict: true }, { controller: 'ledbat' }];

  it.each(controllers)('with %o, does not grow while the sender leaves it unused', (options) => {
    const { receiver } = new ScriptedSender({ options }).rounds(500, { bytes: 5 * MSS });
    expect(receiver.rlwnd).toBeGreaterThanOrEqual(5 * MSS);
    expect(receiver.rlwnd).toBeLessThanOrEqual(20 * MSS);
  });

  it.each(controllers)('with %o, starts small again after idle', (options) => {
    const sender = warm({ options });
    expect(sender.receiver.rlwnd).toBeGreaterThan(40 * MSS);
    sender.now += 5000;
    expect(sender.rounds(1, { bytes: MSS }).receiver.rlwnd).toBeLessThanOrEqual(10 * MSS);
    expect(sender.rounds(14).receiver.rlwnd).toBeGreaterThan(40 * MSS);
  });

  it('keeps growing, and still gives way, in a process that stalls in every round', () => {
    const sender = new ScriptedSender();
    expect(sender.rounds(8, { stall: 30 }).receiver.rlwnd).toBeGreaterThan(40 * MSS);
    expect(sender.rounds(20, { stall: 30, forward: 120 }).receiver.info().yielding).toBe(true);
  });

  it('takes no base from a delay that a stall has lengthened', () => {
    const { receiver } = new ScriptedSender().rounds(3, { stall: 30 }).rounds(5);
    expect(receiver.info().baseRtt).toBeCloseTo(RTT);
    expect(receiver.rlwnd).toBeGreaterThan(40 * MSS);
  });

  it('does not lose sight of a queue in a stall', () => {
    const sender = warm().rounds(2, { forward: 26 });
    const before = queue(sender);
    const change = () => Object.assign(sender.context, { lastStall: sender.now + 46, stallLength: 30 });
    expect(queue(sender.rounds(1, { forward: 26, change }))).toBeCloseTo(before, 0);
    expect(before).toBeGreaterThan(5);
  });

  it('starts small after a silence that a brief stall ended', () => {
    const sender = warm();
    sender.now += 5000;
    Object.assign(sender.context, { lastStall: sender.now, stallLength: 12 });
    expect(sender.rounds(1, { bytes: MSS }).receiver.rlwnd).toBeLessThanOrEqual(10 * MSS);
  });

  it('sees at once a queue that brief stalls cannot explain', () => {
    expect(queue(warm().rounds(3, { stall: 15, forward: 120 }))).toBeGreaterThan(95);
  });

  it.each(controllers)('with %o, does not take a pause of the sender for a queue', (options) => {
    const grown = (wait: number) => new ScriptedSender({ options }).rounds(6).rounds(1, { wait }).rounds(6).receiver;
    expect(grown(500).rlwnd).toBeGreaterThan(grown(0).rlwnd / 8);
    expect(grown(500).info().queuingDelay).toBeLessThan(1);
  });

  it('yields down to one segment after a merged packet of unknown segment size', () => {
    const sender = warm().rounds(1, { bytes: 60_000, change: (reply) => Object.assign(reply, { segmentSize: 0 }) });
    expect(sender.rounds(10, { forward: 120 }).receiver.rlwnd).toBeLessThanOrEqual(1.5 * MSS);
  });

  it.each([300, 3000])('is not cut by a stall of %d ms, nor by the burst that follows', (stall) => {
    const sender = warm();
    const before = sender.receiver.rlwnd;
    const echo = sender.acknowledge();
    const reply = sender.segment(MSS, sender.now + 20, echo);
    sender.context.lastStall = sender.now += stall;
    sender.context.stallLength = stall;
    sender.deliver(reply);
    sender.rounds(1, { forward: 60 });
    expect(queue(sender)).toBeCloseTo(0);
    expect(sender.rounds(5).receiver.rlwnd).toBeGreaterThanOrEqual(before);
  });
});

describe('connections to one host', () => {
  it('share the base delay, so a latecomer sees the standing queue', () => {
    const peers = new Peers();
    const start = warm({ peers }).now + 60_000;
    expect(queue(new ScriptedSender({ peers, start }).rounds(5, { forward: 120.1 }))).toBeCloseTo(100);
    expect(queue(new ScriptedSender({ start }).rounds(5, { forward: 120.1 }))).toBeCloseTo(0);
  });

  it('still measure the RTT when each has its window closed for rounds on end', () => {
    const peers = new Peers();
    const senders = Array.from({ length: 8 }, () => new ScriptedSender({ peers }));
    /** Each gets one segment, after a wait for its window, and the rest of that window just after. */
    const turn = (forward: number) => {
      const now = Math.max(...senders.flatMap(({ now, receiver }) => [now, receiver.deadline]).filter(Number.isFinite));
      for (const sender of senders) {
        sender.now = now;
        sender.receiver.onTimer(now);
        sender.rounds(1, { forward, bytes: MSS });
        sender.deliver(sender.segment(10, sender.now - forward, 0));
      }
      return now;
    };
    for (let count = 0; count < 40; count++) turn(count < 8 ? 20 : 80);
    const longer = [180, 180, 180, 180].map(turn);
    expect(longer[3] - longer[2]).toBeGreaterThan(7 * 200);
  });

  it('are remembered for a bounded number of hosts, the longest unused going first', () => {
    const shared = new Peers();
    const host = (w0: number) => shared.for(`host${w0}`);
    const [used, unused] = [host(0), host(1)];
    for (let i = 2; i < 2000; i++) host(i % 100 === 0 ? 0 : i);
    expect(host(0)).toBe(used);
    expect(host(1)).not.toBe(unused);
  });
});

describe('a sender without timestamps', () => {
  it('is timed by the right edge, and the user is told', () => {
    const sender = new ScriptedSender({ timestamps: false }).rounds(8).rounds(1, { forward: 24.1 });
    expect(queue(sender)).toBeCloseTo(4);
    expect(sender.receiver.info().fallback).toMatch(/no TCP timestamps/);
    expect(warm().receiver.info()).not.toHaveProperty('fallback');
  });

  it('may have had them agreed and then stripped', () => {
    const change = (reply: Segment) => Object.assign(reply, { hasTimestamps: false });
    const sender = new ScriptedSender().rounds(12, { change });
    expect(sender.receiver.rlwnd).toBeGreaterThan(100 * MSS);
    expect(sender.receiver.info().fallback).toMatch(/no TCP timestamps/);
    expect(sender.warnings).toBe(1);
  });

  it('has retransmitted if a gap stays open for most of a round', () => {
    const sender = new ScriptedSender({ timestamps: false }).rounds(8);
    const before = sender.receiver.rlwnd;
    sender.fillGap(0, 0, 2);
    expect(sender.receiver.rlwnd).toBeGreaterThanOrEqual(before);
    sender.fillGap(0, 0, 40);
    expect(sender.receiver.rlwnd).toBeLessThan(0.6 * before);
  });
});

describe('options', () => {
  it.each([
    [{ target: 0 }, /background.target.*above 0 and at most 100, not 0/],
    [{ target: 101 }, /at most 100/],
    [{ target: Number.NaN }, /background.target/],
    [{ target: '25ms' }, /number of milliseconds/],
    [{ controller: 'vegas' }, /"ledbat\+\+" or "ledbat", not "vegas"/],
    [{ strict: 1 }, /true or false/],
    [{ traget: 5 }, /"traget"/],
  ])('refuses %o', (options, message) => {
    expect(() => checkBackgroundOptions(options as BackgroundOptions)).toThrow(message);
  });

  it.each<[BackgroundOptions, number]>([
    [{ controller: 'ledbat++' }, 60],
    [{ controller: 'ledbat' }, 100],
    [{ target: 25 }, 25],
    [{ strict: true }, 60],
    [{ strict: true, controller: 'ledbat' }, 100],
  ])('%o aims for %d ms', (options, target) => {
    expect(warm({ options }).receiver.info().target).toBeCloseTo(target);
  });

  it('follows the TCP option strict, unless the choice of background has its own', () => {
    const target = (setup, later?) => {
      const s = established({ peer: 'sackOK timestamps', ...setup });
      if (later) s.connection.setBackground(later);
      return s.info.background.target;
    };
    const usual = target({ background: true });
    expect(usual).not.toBe(60);
    expect(target({ strict: true, background: true })).toBe(60);
    expect(target({ strict: true }, true)).toBe(60);
    expect(target({ strict: true, background: { strict: false } })).toBe(usual);
  });
});
