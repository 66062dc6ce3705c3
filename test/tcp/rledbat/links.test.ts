import { describe, expect, it } from 'vitest';
import { median } from '../../../bench/support/statistics.ts';
import { type FlowOptions, type Scenario, scenarios } from '../../../src/sim/index.ts';
import { Random } from '../../../src/sim/random.ts';
import { resolvePath } from '../../../src/sim/schema.ts';
import { BACKGROUND, BBR3, CUBIC, during, run } from './flows.ts';

const LINK = { rate: 20e6, rtt: 40, buffer: 200 };
const SENDERS = ['cubic', 'bbr'] as const;
const timeout = 120_000;

/** Mbit/s. */
const rate = (...args: Parameters<typeof during>) => during(args[0], args[1], args[2], 1e6 / (1448 / 1500)).use;
const on = (path: Scenario['path'], seconds: number, ...flows: FlowOptions[]) => run(seconds, flows, { path });

function share([ours, theirs]: ReturnType<typeof run>, from: number, to: number): number {
  return rate(ours, from, to) / (rate(ours, from, to) + rate(theirs, from, to));
}

describe.each([
  ['cellular', 50],
  ['wifi', 25],
  ['satellite', 25],
] as const)('on the %s model, a background download', { timeout }, (name, longestQueue) => {
  // Random loss would strike the download and its control at different moments.
  const path = { ...scenarios[name].path, loss: 0 };

  it.each(SENDERS)('from %s is nearly as fast as an ordinary one, and gives way to the same', (congestionControl) => {
    const sender = { congestionControl };
    const both = [
      { ...BACKGROUND, sender },
      { ...CUBIC, sender, start: 14_000, stop: 26_000 },
    ];
    const flows = on(path, 32, ...both);
    const [ordinary] = on(path, 32, { sender });
    expect(rate(flows[0], 2, 14) / rate(ordinary, 2, 14)).toBeGreaterThan(0.9);
    expect(during(flows[0], 2, 14).queue).toBeLessThan(longestQueue);
    // BBR version 3 leaves the link half empty for a moment every 5 s, and waits seconds between its probes.
    // What the download gets from that varies tenfold with the seed, so it takes the median of three.
    const more = congestionControl === 'bbr' ? [2, 3].map((seed) => run(31, both, { path, seed })) : [];
    const ordinaries = [ordinary, ...more.map((_, at) => run(31, [{ sender }], { path, seed: at + 2 })[0])];
    const runs = [flows, ...more];
    expect(median(runs.map((each) => share(each, 19, 26)))).toBeLessThan(congestionControl === 'bbr' ? 0.08 : 0.05);
    const back = runs.map(([ours], at) =>
      Math.max(...[28, 29, 30].map((from) => rate(ours, from, from + 1) / rate(ordinaries[at], from, from + 1))),
    );
    expect(median(back)).toBeGreaterThan(0.8);
  });
});

describe('a background download on a route that changes', { timeout }, () => {
  it('keeps its rate while the delay wanders by 20 ms', () => {
    const random = new Random(1, 'wander');
    let extra = 0;
    const changes = Array.from({ length: 400 }, (_, step) => {
      extra = Math.min(20, Math.max(0, extra + 8 * random.fraction() - 4));
      return { at: 100 * step, down: { delay: 20 + extra } };
    });
    expect(rate(on({ ...LINK, changes }, 40, BACKGROUND)[0], 2, 40)).toBeGreaterThan(17);
  });

  it('follows an RTT that steps every 15 s', () => {
    const changes = [42, 36, 50].map((rtt, index) => ({ at: 15_000 * (index + 1), rtt }));
    expect(rate(on({ ...LINK, rtt: 30, changes }, 60, BACKGROUND)[0], 0, 60)).toBeGreaterThan(18);
  });

  it('follows a small step through jitter', () => {
    const path = { ...LINK, rtt: 20, jitter: 4, changes: [{ at: 5000, rtt: 28 }] };
    expect(rate(on(path, 25, BACKGROUND)[0], 5, 25)).toBeGreaterThan(17.5);
  });

  it.each([
    ['wifi', 'cubic'],
    ['wifi', 'bbr'],
    ['cellular', 'cubic'],
    ['satellite', 'cubic'],
  ] as const)('comes back when the route of the %s model grows by 40 ms, from %s', (name, congestionControl) => {
    const { rtt, ...model } = resolvePath(scenarios[name].path);
    const path = { ...model, rtt, loss: 0, changes: [{ at: 6000, rtt: rtt + 40 }] };
    const [ours, ordinary] = [BACKGROUND, {}].map(
      (flow) => on(path, 30, { ...flow, sender: { congestionControl } })[0],
    );
    expect(rate(ours, 18, 30) / rate(ordinary, 18, 30)).toBeGreaterThan(0.75);
  });

  it('keeps no queue in the place of a route that has got shorter', () => {
    const changes = Array.from({ length: 35 }, (_, step) => ({ at: 5000 + 30 * step, rtt: 98 - 2 * step }));
    const [flow] = on({ ...LINK, rtt: 100, changes }, 30, BACKGROUND);
    expect(during(flow, 25, 30).queue).toBeLessThan(12);
    expect(rate(flow, 5, 30)).toBeGreaterThan(18);
  });

  it('is not held back by what earlier connections measured', () => {
    const fetches = [0, 10_000, 15_000].map((start) => ({ ...BACKGROUND, start, bytes: 2e6 }));
    const flows = on({ ...LINK, rtt: 20, changes: [{ at: 5000, rtt: 30 }] }, 30, ...fetches);
    for (const { start, end } of flows) expect(end - start).toBeLessThan(2000);
  });
});

describe('a background download', { timeout }, () => {
  it.each([
    ['a policer', { policer: { rate: 10e6, burst: 100_000 } }],
    ['random loss', { loss: 0.005 }],
    ['a buffer of 1.5 ms', { buffer: 1.5 }],
  ])('takes less than LEDBAT++ behind %s, where only loss shows', (_name, fault) => {
    const [ours = 1, published = 0] = [true, { strict: true }].map((background) =>
      share(on({ ...LINK, ...fault }, 60, { receiver: { background } }, CUBIC), 10, 60),
    );
    expect(ours).toBeLessThan(published);
  });

  it.each([
    ['CoDel', { queue: 'codel' }],
    ['a buffer of a quarter of the RTT', { buffer: 10 }],
  ] as const)('fills the link, and gives way to CUBIC, though its queue stays short under %s', (_name, queue) => {
    const flows = on({ ...LINK, ...queue }, 50, BACKGROUND, { ...CUBIC, start: 15_000 });
    expect(rate(flows[0], 4, 15)).toBeGreaterThan(18);
    expect(share(flows, 25, 50)).toBeLessThan(0.1);
  });

  it.each([20, 200])('fetches responses %d ms apart from a sender without timestamps', (pause) => {
    const [flow] = on(LINK, 20, { ...BACKGROUND, sender: { timestamps: false }, bytes: 100_000, repeat: 30, pause });
    expect(flow?.responseTimes.toSorted((a, b) => a - b)[20]).toBeLessThan(80);
  });

  it.each(SENDERS)('from %s goes on while an upload fills the way back', (congestionControl) => {
    const upload = { direction: 'up', client: 'other' } as const;
    const [ours, ordinary] = [BACKGROUND, {}].map(
      (flow) => on(LINK, 24, { ...flow, start: 500, sender: { congestionControl } }, upload)[0],
    );
    expect(rate(ours, 4, 24) / rate(ordinary, 4, 24)).toBeGreaterThan(0.7);
  });

  it('sees its own queue, though it began behind an upload that has since ended', () => {
    const upload = { direction: 'up', client: 'other', stop: 8000 } as const;
    const [flow] = on(LINK, 16, { ...BACKGROUND, start: 4000 }, upload);
    expect(rate(flow, 11, 16)).toBeGreaterThan(18);
    expect(during(flow, 11, 16).queue).toBeLessThan(15);
  });

  it('fills a steady link from BBR version 3, and comes back', () => {
    const [flow] = on(LINK, 26, { ...BACKGROUND, sender: BBR3.sender }, { ...CUBIC, start: 10_000, stop: 20_000 });
    expect(rate(flow, 2, 10)).toBeGreaterThan(17.5);
    expect(rate(flow, 24, 26)).toBeGreaterThan(15);
  });
});

describe('connections to one host', { timeout }, () => {
  const path = { rate: 10e6, rtt: 40, buffer: 80 };
  const total = (flows: ReturnType<typeof run>, from: number, to: number) =>
    flows.reduce((sum, flow) => sum + rate(flow, from, to), 0);

  it('weigh as one when there are eight, with less than a segment each', () => {
    const [, ...flows] = on(path, 24, { ...CUBIC, start: 6000, stop: 18_000 }, ...Array(8).fill(BACKGROUND));
    expect(total(flows, 2, 6)).toBeGreaterThan(9);
    expect(during(flows[0], 2, 6).queue).toBeLessThan(12);
    expect(total(flows, 10, 18)).toBeLessThan(0.3);
    for (const flow of flows) expect(rate(flow, 22, 24)).toBeGreaterThan(0.9);
  });

  it('give way when each is short, and another follows', () => {
    const requests = Array.from({ length: 12 }, (_, index) => ({ ...BACKGROUND, start: index * 1000, bytes: 300_000 }));
    const [, ...flows] = on(path, 16, { ...CUBIC, start: 3000 }, ...requests);
    expect((flows[2]?.end ?? 0) - 2000).toBeLessThan(500);
    expect(total(flows, 8, 16)).toBeLessThan(0.5);
  });
});
