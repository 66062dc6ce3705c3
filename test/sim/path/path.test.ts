import { describe, expect, test } from 'vitest';
import { MODEL_NAMES, modelRates } from '../../../src/sim/path/models.ts';
import type { Direction, PathOptions } from '../../../src/sim/path/options.ts';
import { Packet } from '../../../src/sim/path/packet.ts';
import { Path } from '../../../src/sim/path/path.ts';
import { meanRate } from '../../../src/sim/path/recording.ts';
import { meanQueuingDelay } from '../../../src/sim/path/stats.ts';
import { IcmpHeader, parseIcmp } from '../../../src/wire/icmp.ts';
import { CE, ECT0, NOT_ECT } from '../../../src/wire/segment.ts';
import { address, decodeIp, decodeTcp, tcpPacket } from '../../support/packets.ts';

const V4 = { source: address('10.2.0.1'), destination: address('10.1.0.1') };
const V6 = { source: address('fd02::1'), destination: address('fd01::1') };
const DATA = Buffer.alloc(960, 7);

/** 1000 bytes in IPv4, which take 1 ms at 8 Mbit/s. */
function segment(number: number, ecn = NOT_ECT, route = V4): Buffer {
  return tcpPacket(route, { seq: number * DATA.length, payload: DATA, ecn });
}

function run(options: PathOptions<number>, packets: Buffer[], gap: number, seed = 1) {
  const path = new Path(options, seed);
  const arrivals: Record<Direction, { time: number; bytes: Buffer }[]> = { down: [], up: [] };
  const collect = (until: number) => {
    for (let now = path.deadline; now <= until; now = path.deadline) {
      for (const direction of ['down', 'up'] as const) {
        const packet = path.receive(now, direction);
        if (packet) arrivals[direction].push({ time: now, bytes: packet.bytes.subarray(0, packet.length) });
      }
    }
  };
  for (const [index, bytes] of packets.entries()) {
    collect(index * gap);
    path.send(index * gap, 'down', Packet.copyOf(bytes, 0, bytes.length));
  }
  collect(1e9);
  return {
    ...arrivals,
    stats: path.stats(1e9).down,
    times: arrivals.down.map(({ time }) => time),
    numbers: arrivals.down.map(({ bytes }) => bytes.readUInt32BE(24) / DATA.length),
  };
}

const stream = (count: number, ecn = NOT_ECT) => Array.from({ length: count }, (_, number) => segment(number, ecn));
const MANY = stream(10_000);

describe('the bottleneck', () => {
  test('spaces a burst by its rate, and then delays it', () => {
    const { times, stats } = run({ rate: 8e6, rtt: 20 }, stream(3), 0);
    expect(times).toEqual([11, 12, 13]);
    expect([meanQueuingDelay(stats), stats.maxQueuingDelay]).toEqual([1, 2]);
  });

  test.each([5, { bytes: 5000 }])('a buffer of %j holds five packets behind the one being sent', (buffer) => {
    const { numbers, stats } = run({ rate: 8e6, buffer }, stream(10), 0);
    expect(numbers).toEqual([0, 1, 2, 3, 4, 5]);
    expect(stats.dropped.overflow).toBe(4);
  });

  test('a change of rate and delay applies to what is still queued', () => {
    const changes = [{ at: 1.5, rate: 4e6, delay: 50 }];
    expect(run({ rate: 8e6, delay: 10, changes }, stream(4), 0).times).toEqual([11, 12, 54, 56]);
  });

  test('a policer passes its burst, and then its rate', () => {
    expect(run({ policer: { rate: 4e6, burst: 10_000 } }, stream(1001), 1).numbers).toHaveLength(510);
  });

  test.each([
    ['codel', 5],
    ['pie', 15],
  ] as const)('%s holds a slight overload near its target of %d ms, where drop-tail fills up', (queue, target) => {
    const managed = meanQueuingDelay(run({ rate: 8e6, buffer: 1000, queue }, MANY, 0.98).stats);
    expect(managed).toBeGreaterThan(target / 2);
    expect(managed).toBeLessThan(target * 1.5);
    expect(meanQueuingDelay(run({ rate: 8e6, buffer: 1000 }, MANY, 0.98).stats)).toBeGreaterThan(90);
  });

  test('CoDel spaces its signals by interval / sqrt(count), and marks in place of dropping', () => {
    const { down, stats } = run({ rate: 8e6, buffer: 1000, queue: 'codel', ecn: true }, stream(400, ECT0), 0);
    const marked = down.filter(({ bytes }) => decodeIp(bytes).ecn === CE).map(({ time }) => time - 1);
    expect(marked).toEqual([105, 205, 276, 334, 384]);
    expect(stats.dropped.aqm).toBe(0);
  });

  test.each([V4, V6])('marks only ECN-capable packets, and leaves them valid', (route) => {
    const packets = [ECT0, ECT0, NOT_ECT].map((ecn) => segment(0, ecn, route));
    const { down } = run({ rate: 8e6, markAbove: 0.5 }, packets, 0);
    expect(down.map(({ bytes }) => decodeIp(bytes).ecn)).toEqual([ECT0, CE, NOT_ECT]);
  });
});

describe('faults', () => {
  test.each([1, 5])('loss has its share, in bursts of %d', (lossBurst) => {
    const { numbers, stats } = run({ loss: 0.1, lossBurst }, MANY, 1);
    const bursts = numbers.filter((number, at) => number !== (numbers[at - 1] ?? -1) + 1).length;
    expect(stats.dropped.loss / MANY.length).toBeCloseTo(0.1, 1.5);
    expect(stats.dropped.loss / bursts / lossBurst).toBeCloseTo(1, 0.5);
  });

  test('a seed fixes which data is lost, whatever else crosses the path', () => {
    const lossy = (packets: Buffer[], seed: number) =>
      run({ loss: 0.1 }, packets, 1, seed).down.flatMap(({ bytes }) => (bytes.length > 40 ? decodeTcp(bytes).seq : []));
    const withAcks = stream(200).flatMap((packet) => [packet, tcpPacket(V4, {})]);
    expect(lossy(withAcks, 1)).toEqual(lossy(stream(200), 1));
    expect(lossy(stream(200), 2)).not.toEqual(lossy(stream(200), 1));
  });

  test('a script loses a segment as often as it names it', () => {
    const packets = [0, 1, 2, 3, 1, 2, 1, 4].map((number) => segment(number));
    expect(run({ drop: [1, 1, 2] }, packets, 1).numbers).toEqual([0, 3, 2, 1, 4]);
  });

  test('jitter keeps order, and reordering does not', () => {
    const sent = [...Array(500).keys()];
    const jittered = run({ delay: 10, jitter: 5 }, stream(500), 1);
    expect(jittered.numbers).toEqual(sent);
    const extras = jittered.times.map((time, at) => time - at - 10);
    expect([Math.min(...extras) >= 0, Math.round(Math.max(...extras))]).toEqual([true, 5]);

    const { numbers, times, stats } = run({ reorder: 0.1, reorderDelay: 2.5 }, stream(500), 1);
    expect(numbers).not.toEqual(sent);
    expect(numbers.toSorted((a, b) => a - b)).toEqual(sent);
    expect(times.filter((time, at) => time - 2.5 === numbers[at])).toHaveLength(stats.reordered);
  });

  test('duplicates arrive twice, and corrupt packets fail their checksum', () => {
    expect(run({ duplicate: 1 }, stream(2), 1).numbers).toEqual([0, 0, 1, 1]);
    const { down } = run({ corrupt: 1 }, stream(200), 1);
    expect(down).toHaveLength(200);
    for (const { bytes } of down) expect(() => decodeTcp(bytes)).toThrow(/tcp/);
  });

  test('an outage loses what is sent during it', () => {
    const changes = [
      { at: 4, outage: false },
      { at: 2, outage: true },
    ];
    expect(run({ changes }, stream(6), 1).numbers).toEqual([0, 1, 4, 5]);
  });

  test.each([
    [V4, 3, 4],
    [V6, 2, 0],
  ])('a packet over the MTU draws an ICMP error, unless the path is a black hole', (route, type, code) => {
    const big = [tcpPacket(route, { payload: Buffer.alloc(1400) })];
    const { down, up } = run({ mtu: 1300 }, big, 1);
    const header = new IcmpHeader();
    expect(up.map(({ bytes }) => parseIcmp(bytes, decodeIp(bytes), header))).toEqual([undefined]);
    expect([down, { ...header }]).toEqual([[], { type, code, rest: 1300 }]);
    expect(run({ mtu: 1300, icmp: false }, big, 1)).toMatchObject({ down: [], up: [] });
  });

  test("faults apply to the way down, and the link's traits to both ways", () => {
    const { down, up } = new Path({ rate: 1e6, rtt: 30, loss: 0.1, up: { rate: 5e5 } }, 1);
    expect(down.settings).toMatchObject({ rate: 1e6, delay: 15, loss: 0.1 });
    expect(up.settings).toMatchObject({ rate: 5e5, delay: 15, loss: 0 });
  });
});

describe('a recorded link', () => {
  const burst = (count: number) => Array.from({ length: count }, (_, number) => segment(number));

  test('passes 1500 bytes at each time, which packets share, and then starts over', () => {
    expect(run({ rateFile: [10, 10, 25, 40] }, burst(8), 0).times).toEqual([10, 10, 10, 25, 40, 40, 50, 50]);
  });

  test('loses the chances that find the queue empty, however many', () => {
    const { times, stats } = run({ rateFile: [10, 10, 25, 40] }, burst(3), 40_011);
    expect(times).toEqual([10, 40_025, 80_025]);
    expect(stats.totalQueuingDelay).toBe(10 + 14 + 3);
  });

  test('sizes a buffer given as a time by its mean rate', () => {
    expect(run({ rateFile: [3], buffer: 10 }, burst(9), 0).stats.dropped.overflow).toBe(4);
  });

  test('adds its delay in both directions, and keeps the order', () => {
    expect(run({ delay: 1, delayFile: [30, 5, 20] }, burst(5), 10).times).toEqual([31, 31, 41, 61, 61]);
    const path = new Path({ delayFile: [30] }, 1);
    path.send(0, 'up', Packet.copyOf(segment(0), 0, 1000));
    expect(path.deadline).toBe(30);
  });

  test.each(MODEL_NAMES)('is imitated by the %s model, at the mean rate and anew for each seed', (model) => {
    const times = modelRates(model, 5e6, 1);
    expect(meanRate(times) / 5e6).toBeCloseTo(1, 2);
    expect(modelRates(model, 5e6, 1)).toEqual(times);
    expect(modelRates(model, 5e6, 2)).not.toEqual(times);
    expect(run({ model, rate: 5e6 }, burst(1), 0).times[0]).toBeGreaterThanOrEqual(times[0] ?? Infinity);
  });
});

describe('FQ-CoDel', () => {
  const other = (number: number) => segment(number, NOT_ECT, { ...V4, source: address('10.2.0.2') });
  const flood = (count: number, make = segment) => Array.from({ length: count }, (_, number) => make(number));
  const LINK = { rate: 8e6, queue: 'fq_codel', buffer: 1000 } as const;

  test('lets a sparse flow pass the queue of a busy one', () => {
    expect(run(LINK, [...flood(50), other(99)], 0).numbers.indexOf(99)).toBeLessThanOrEqual(2);
  });

  test('serves two busy flows in turn', () => {
    const { numbers } = run(LINK, [...flood(40), ...flood(40, (number) => other(100 + number))], 0);
    expect(Math.abs(numbers.slice(0, 40).filter((number) => number >= 100).length - 20)).toBeLessThanOrEqual(2);
  });

  test('makes room at the cost of the longest queue', () => {
    const { numbers, stats } = run({ ...LINK, buffer: 10 }, [...flood(50), other(99)], 0);
    expect(numbers).toContain(99);
    expect(stats.dropped.overflow).toBe(40);
  });

  test('drops from a queue that stands', () => {
    expect(run(LINK, flood(2000), 0.9).stats.dropped.aqm).toBeGreaterThan(10);
  });
});
