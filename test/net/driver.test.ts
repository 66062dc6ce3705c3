import { performance } from 'node:perf_hooks';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Driver } from '../../src/net/driver.ts';
import { InboundPacket } from '../../src/stack/inbound-packet.ts';

let calls: string[];
let driver: Driver;
/** Time that passed while no timer could fire. */
let paused: number;

beforeEach(() => {
  vi.useFakeTimers();
  paused = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => Date.now() + paused);
  calls = [];
  const note = (name: string) => () => void calls.push(name);
  driver = new Driver();
  driver.start(
    {
      receive: note('receive'),
      endBatch() {},
      writable() {},
      drop() {},
      addressesChanged() {},
      runTimers: note('timers'),
      noteStall: note('stall'),
    },
    { drain: note('drain'), setRef: (ref) => void calls.push(`ref ${ref}`) },
  );
});

afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

function packet(): void {
  driver.receive(new InboundPacket());
  driver.endBatch();
}

it('follows the latest alarm with one timer, and drains the link before it fires', () => {
  for (const deadline of [50, 20, 30]) driver.setAlarm(deadline);
  expect(vi.getTimerCount()).toBe(1);
  vi.advanceTimersByTime(29);
  expect(calls).toEqual([]);
  vi.advanceTimersByTime(1);
  expect(calls).toEqual(['drain', 'timers']);
  expect(vi.getTimerCount()).toBe(0);
});

it('reports a pause once, before the packets that waited through it', () => {
  packet();
  paused += 300;
  packet();
  packet();
  vi.advanceTimersByTime(100);
  expect(calls).toEqual(['receive', 'stall', 'receive', 'receive']);
});

it('reports a pause before the timers that it delayed', () => {
  driver.setAlarm(200);
  paused += 300;
  vi.advanceTimersByTime(200);
  expect(calls).toEqual(['stall', 'drain', 'timers']);
});

it('does not take a quiet network for a pause, and stops waking when idle', () => {
  packet();
  vi.advanceTimersByTime(300);
  packet();
  vi.advanceTimersByTime(1000);
  expect(vi.getTimerCount()).toBe(0);
  packet();
  expect(calls).not.toContain('stall');
});

it('keeps the process alive while anything holds it or data is unacknowledged', () => {
  driver.hold();
  driver.setBusy(true);
  driver.release();
  expect(calls).toEqual(['ref true']);
  driver.setBusy(false);
  expect(calls).toEqual(['ref true', 'ref false']);
});
