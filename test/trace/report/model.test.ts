import { describe, expect, it } from 'vitest';
import type { TraceRecord } from '../../../src/trace/format.ts';
import { readTrace } from '../../../src/trace/reader.ts';
import type { Run } from '../../../src/trace/report/model.ts';
import { RunBuilder } from '../../../src/trace/report/run-builder.ts';
import { indexAt, type Points, rateOf, unpack } from '../../../viewer/points.ts';
import { record, recordsOf, SAMPLE, scratch, traceOf } from '../support.ts';

const valueAt = (points: Points, time: number) => points.value[indexAt(points, time)];

async function runOf(path: string, budget?: number): Promise<Run> {
  const builder = new RunBuilder(budget);
  return builder.build(path, await readTrace(path, (each) => builder.add(each)));
}

describe('what the report is given', () => {
  it('is one flow for the two ends of a download, with its episode', async () => {
    const { flows, drops } = await runOf(SAMPLE);
    expect(flows).toMatchObject([{ name: 'download', bytes: 60_000, mss: 1448 }]);
    expect(flows[0]?.retransmissions).toMatchObject([{ reason: 'rack', segments: 2 }]);
    expect(flows[0]?.episodes).toMatchObject([{ kind: 'fast', retransmitted: [['rack', 2]], undoneBy: null }]);
    expect(Object.keys(flows[0]?.series ?? {})).toEqual(expect.arrayContaining(['cwnd', 'sacked', 'prrOut', 'rlwnd']));
    expect(drops).toMatchObject([{ count: 2 }]);
  });

  it('has each value at its time', async () => {
    const cwnd = unpack((await runOf(SAMPLE)).flows[0]?.series.cwnd);
    const acks = (await recordsOf(SAMPLE))
      .filter((each) => each.type === 'ack')
      .filter(({ host }) => host === 'server');
    expect(acks.length).toBeGreaterThan(10);
    for (const [time, ack] of new Map(acks.map((each) => [each.time, each]))) {
      expect(valueAt(cwnd, Math.round(time * 1000))).toBe(ack.cwnd);
    }
  });

  it.each(['server', 'client'])("gives the bottleneck's rate through a recovery, from the %s alone", async (host) => {
    const trace = scratch('trace');
    record({ path: { rate: '10 Mbit/s', rtt: '20 ms', drop: [600] }, flows: [{ bytes: '2 MB' }] }, { trace });
    const oneEnd = (await recordsOf(trace)).filter((each) => each.host === host);
    const [flow] = (await runOf(traceOf(oneEnd))).flows;
    // The run ends with the last byte, before its ACK is back.
    expect((flow?.bytes ?? 0) / 2e6).toBeCloseTo(1, 1);
    const rates = rateOf(unpack(flow?.series.arrived ?? flow?.series.delivered), { start: 5e5, end: 1.2e6 }, 3e4).value;
    expect(Math.max(...rates) / ((10e6 * 1448) / 1500)).toBeCloseTo(1, 1);
  });

  it("shows a timeout's cut when it happens, though no ACK reports it", async () => {
    const trace = scratch('trace');
    const path = { rate: '1 Mbit/s', rtt: '20 ms', changes: [{ at: '100 ms', outage: true }] };
    record({ duration: '2 s', path, flows: [{ sender: { mtuProbing: false } }] }, { trace });
    const [flow] = (await runOf(trace)).flows;
    const [{ kind = '', start = 0, cwndBefore = 0 } = {}] = flow?.episodes ?? [];
    const cwnd = unpack(flow?.series.cwnd);
    expect([kind, valueAt(cwnd, start - 1), valueAt(cwnd, start)]).toEqual(['timeout', cwndBefore, 1448]);
    expect(valueAt(unpack(flow?.series.inflight), 2e6)).toBe(1448);
  });

  it('keeps peaks and totals when a long trace is thinned', async () => {
    const acks = Array.from({ length: 20_000 }, (_, time) => {
      const cwnd = time === 7777 ? 9e6 : time === 8888 ? 1 : 1000 + (time % 100);
      const fields = { ack: 1, sack: [], dsack: false, window: 0, ssthresh: null, inflight: 0, rtt: null, srtt: 0 };
      return { time, host: 'a', conn: 1, type: 'ack', cwnd, ...fields };
    });
    const { flows, warnings } = await runOf(traceOf(acks), 4000);
    const cwnd = unpack(flows[0]?.series.cwnd);
    expect(cwnd.time.length).toBeLessThan(4000);
    expect([valueAt(cwnd, 7_777_000), valueAt(cwnd, 8_888_000)]).toEqual([9e6, 1]);
    expect(warnings).toEqual([expect.stringContaining('no "connection" record'), expect.stringContaining('thinned')]);
  });

  it('has the largest of many connections, and tells apart those that reuse a port', async () => {
    const records = Array.from({ length: 300 }, (_, conn): TraceRecord[] => {
      const name = { time: conn, host: 'a', conn };
      const settings = { congestionControl: 'cubic', lossDetection: 'rack', reduction: 'prr' };
      return [
        { ...name, type: 'connection', local: 'a:1', remote: 'b:2', ...settings },
        { ...name, type: 'receive', seq: 1, length: conn + 1, rcvNxt: conn + 2, duplicate: false, ce: false },
        { ...name, type: 'state', state: 'CLOSED' },
      ];
    });
    const { flows, warnings } = await runOf(traceOf(records.flat()));
    expect(flows.map(({ bytes }) => bytes)).toEqual(Array.from({ length: 200 }, (_, index) => 101 + index));
    expect(warnings).toEqual(['These are the 200 largest connections; 100 more are in the trace.']);
  });
});
