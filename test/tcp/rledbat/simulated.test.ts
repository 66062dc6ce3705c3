import { describe, expect, it } from 'vitest';
import { median } from '../../../bench/support/statistics.ts';
import { simulateWatched } from '../../../src/sim/simulate.ts';
import type { BackgroundOptions } from '../../../src/tcp/rledbat/types.ts';
import { distance } from '../../../src/wire/sequence.ts';
import { BACKGROUND, BBR, CUBIC, during, PATH, RIVALS, run } from './flows.ts';

describe('a background download', { timeout: 120_000 }, () => {
  it.each([
    { rate: 1e6, rtt: 30, buffer: 300 },
    { rate: 10e6, rtt: 20, buffer: 40 },
    { rate: 10e6, rtt: 100, buffer: 200 },
    { rate: 10e6, rtt: 40, buffer: 20 },
    { rate: 10e6, rtt: 40, queue: 'codel' as const },
    { rate: 10e6, rtt: 40, queue: 'pie' as const, ecn: true },
  ])('fills an idle link with a short queue: %o', (path) => {
    const [flow] = run(15, [{ ...BACKGROUND, sender: { ecn: true } }], { path });
    const { use, queue } = during(flow, 5, 15, path.rate);
    expect(use).toBeGreaterThan(0.9);
    expect(queue).toBeLessThan(Math.max(0.6 * path.rtt, (2.5 * 12e6) / path.rate));
  });

  it.each(RIVALS)('gives way to %s, and comes back', (_name, rival) => {
    const [flow] = run(25, [BACKGROUND, { ...rival, start: 3000, stop: 20_000 }]);
    expect(during(flow, 8, 20).use).toBeLessThan(0.05);
    expect(during(flow, 24, 25).use).toBeGreaterThan(0.8);
  });

  it.each(RIVALS)('gives way to %s that was there first, so that the base delay is never seen', (_name, rival) => {
    const [flow] = run(25, [
      { ...BACKGROUND, start: 3000 },
      { ...rival, stop: 20_000 },
    ]);
    expect(during(flow, 5, 20).use).toBeLessThan(0.05);
    expect(during(flow, 24, 25).use).toBeGreaterThan(0.8);
  });

  it.each([3000, 3400, 3800, 4200])(
    'gives way from %d ms on to a sawtooth that is hardly above its target',
    (start) => {
      const [flow] = run(25, [{ ...BACKGROUND, start }, CUBIC], { path: { rate: 10e6, rtt: 20, buffer: 40 } });
      expect(during(flow, 8, 25).use).toBeLessThan(0.04);
    },
  );

  it.each<BackgroundOptions>([{ controller: 'ledbat++' }, { controller: 'ledbat', target: 25 }, { target: 25 }])(
    'with %o, holds its target and gives way to CUBIC',
    (background) => {
      const path = { ...PATH, buffer: 300 };
      const [flow] = run(32, [{ receiver: { background } }, { ...CUBIC, start: 15_000 }], { path });
      const { use, queue } = during(flow, 10, 15);
      expect(use).toBeGreaterThan(0.85);
      const target = flow?.receiver?.background?.target ?? 0;
      expect(queue).toBeGreaterThan(0.5 * target);
      expect(queue).toBeLessThan(1.1 * target);
      expect(during(flow, 27, 32).use).toBeLessThan(0.05);
    },
  );

  it('works, and says how, with a sender that has no timestamps', () => {
    const [flow] = run(16, [
      { ...BACKGROUND, sender: { timestamps: false } },
      { ...CUBIC, start: 5000, stop: 12_000 },
    ]);
    expect(during(flow, 2, 5).use).toBeGreaterThan(0.9);
    expect(during(flow, 8, 12).use).toBeLessThan(0.05);
    expect(during(flow, 15, 16).use).toBeGreaterThan(0.8);
    expect(flow?.receiver?.background?.fallback).toMatch(/timestamps/);
  });

  it('comes back through 10 ms of jitter', () => {
    const [flow] = run(16, [BACKGROUND, { ...CUBIC, start: 3000, stop: 8000 }], { path: { ...PATH, jitter: 10 } });
    expect(during(flow, 13, 16).use).toBeGreaterThan(0.8);
  });

  it.each([-200, 200])('keeps its queue and its rate with the clocks %d ppm apart', (clockSkew) => {
    const path = { ...PATH, rate: 2e6 };
    for (const background of [true, { controller: 'ledbat', target: 12 } as const]) {
      const [flow] = run(200, [{ receiver: { background } }], {
        path,
        hosts: { server: { clockSkew } },
      });
      const { use, queue } = during(flow, 150, 200, path.rate);
      expect(use).toBeGreaterThan(0.9);
      expect(queue).toBeLessThan(0.6 * path.rtt);
    }
  });

  it('recovers from a change to a longer route', () => {
    const path = { ...PATH, rate: 4e6, changes: [{ at: 5000, rtt: 100 }] };
    const [flow] = run(50, [BACKGROUND], { path });
    expect(during(flow, 42, 50, path.rate).use).toBeGreaterThan(0.9);
    expect(flow?.receiver?.background?.baseRtt).toBeCloseTo(103, 0);
  });

  it('resumes after idle at full rate, with no loss', () => {
    const [flow] = run(30, [{ ...BACKGROUND, bytes: 4e6, repeat: 2, pause: 10_000 }]);
    const [first = 0, second = Infinity] = flow?.responseTimes ?? [];
    expect(second).toBeLessThan(1.1 * first);
    expect(flow?.sender?.retransmissions).toBe(0);
  });

  it('can be switched on and off in mid-connection', () => {
    const changes = [
      { at: 4000, background: true },
      { at: 12_000, background: false },
    ];
    const [flow] = run(18, [{ changes }]);
    expect(during(flow, 2, 4).queue).toBeGreaterThan(40);
    expect(during(flow, 9, 12).queue).toBeLessThan(15);
    expect(during(flow, 9, 12).use).toBeGreaterThan(0.9);
    expect(during(flow, 16, 18).queue).toBeGreaterThan(40);
  });

  it('is back at once after a stall of 300 ms, and the needless retransmissions that follow', () => {
    const [flow] = run(8, [BACKGROUND], { hosts: { client: { stalls: [{ at: 5000, duration: 300 }] } } });
    expect(flow?.sender?.retransmissions).toBeGreaterThan(0);
    expect(during(flow, 5.8, 8).use).toBeGreaterThan(0.95);
  });

  it('is not slowed by old segments that arrive again (RFC 9840 §6)', () => {
    const [flow] = run(8, [BACKGROUND], { path: { ...PATH, duplicate: 0.02, reorder: 0.01, reorderDelay: 1 } });
    expect(during(flow, 3, 8).use).toBeGreaterThan(0.9);
  });

  it('keeps its rate in a short buffer on a host that often pauses', () => {
    const stalls = Array.from({ length: 20 }, (_, i) => ({ at: 3000 + 400 * i, duration: 25 }));
    const [flow] = run(11, [BACKGROUND], { path: { ...PATH, buffer: 20 }, hosts: { client: { stalls } } });
    expect(during(flow, 3, 11).use).toBeGreaterThan(0.85);
  });

  it('does not yield to its own pauses, when they take a sixth of the time', () => {
    const stalls = Array.from({ length: 70 }, (_, i) => ({ at: 2000 + 130 * i, duration: 20 }));
    const [flow] = run(11, [BACKGROUND], { hosts: { client: { stalls } } });
    expect(during(flow, 3, 11).use).toBeGreaterThan(0.8);
  });

  it('does not take the bursts that follow its own pauses for a noisy link', () => {
    const stalls = Array.from({ length: 50 }, (_, i) => ({ at: 2000 + 370 * i, duration: 50 }));
    const [flow] = run(20, [BACKGROUND], { hosts: { client: { stalls } } });
    expect(flow?.receiver?.background?.target).toBeLessThan(10);
  });

  it('reaches 10 Gbit/s on a path of 50 microseconds', () => {
    const path = { rate: 10e9, rtt: 0.05, buffer: 20 };
    const hosts = { client: { mtu: 65_000 }, server: { mtu: 65_000 } };
    const [flow] = run(0.1, [BACKGROUND], { path, hosts, sampleInterval: 10 });
    expect(during(flow, 0.05, 0.1, path.rate).use).toBeGreaterThan(0.9);
  });

  it('never moves the right edge left, in any ACK', () => {
    const scale = 9;
    let edge: number | undefined;
    const counts = { acks: 0, reductions: 0, retreats: 0 };
    let lastWindow = 0;
    const onPacketIn = (_time: number, packet: Buffer, start: number) => {
      const tcp = start + 20;
      const syn = (packet.readUInt8(tcp + 13) & 2) !== 0;
      if (syn) return expect(packet.subarray(tcp + 20).includes(Buffer.of(3, 3, scale))).toBe(true);
      const window = packet.readUInt16BE(tcp + 14) << scale;
      const next = packet.readUInt32BE(tcp + 8) + window;
      counts.acks++;
      if (window < lastWindow) counts.reductions++;
      if (distance(next, edge ?? next) < 0) counts.retreats++;
      [edge, lastWindow] = [next, window];
    };
    const flows = [BACKGROUND, { ...CUBIC, start: 4000, stop: 9000 }, { ...BBR, start: 15_000, stop: 20_000 }];
    const scenario = { duration: 35_000, path: { ...PATH, loss: 0.001, reorder: 0.001 }, flows };
    simulateWatched(scenario, { observer: (host) => (host === 'server' ? { onPacketIn } : undefined) });
    expect(counts.acks).toBeGreaterThan(5000);
    expect(counts.reductions).toBeGreaterThan(100);
    expect(counts.retreats).toBe(0);
  });

  it('shares the link with three others for ten minutes, with no creep in delay', () => {
    const path = { rate: 4e6, rtt: 100, buffer: 400 };
    const flows = [0, 1, 2, 3].map((i) => ({ ...BACKGROUND, start: i * 10_000, client: `client${i}` }));
    const results = run(600, flows, { path, sampleInterval: 1000 });
    const shares = results.map((flow) => during(flow, 40, 600, path.rate).use);
    const total = shares.reduce((sum, share) => sum + share);
    expect(total).toBeGreaterThan(0.9);
    expect(total ** 2 / (4 * shares.reduce((sum, share) => sum + share ** 2, 0))).toBeGreaterThan(0.95);
    expect(during(results[0], 540, 600).queue).toBeLessThan(during(results[0], 40, 100).queue + 3);
  });

  it('evens out with one that comes later on a long path, within a minute', () => {
    const path = { rate: 20e6, rtt: 100, buffer: 400 };
    // The split wanders by a tenth with the moment of the start, so this takes the median of three.
    const lesser = [9000, 10_000, 11_000].map((later) => {
      const flows = [0, later].map((start) => ({ ...BACKGROUND, start, client: `client${start}` }));
      return Math.min(...run(70, flows, { path }).map((flow) => during(flow, 50, 70, path.rate).use));
    });
    expect(median(lesser)).toBeGreaterThan(0.35);
  });
});
