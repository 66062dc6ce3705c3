import { expect, it } from 'vitest';
import { createGovernor } from '../../../../src/tcp/rledbat/governor.ts';
import { Peer } from '../../../../src/tcp/rledbat/peers.ts';
import type { Governor } from '../../../../src/tcp/rledbat/types.ts';

const MSS = 1000;
const RTT = 40;

class Host {
  readonly #peer = new Peer();
  now = 0;

  connect(): Governor {
    return createGovernor({}, { mss: MSS, rtt: RTT }, this.#peer);
  }

  /** Each of these fills its window, for so many rounds. */
  rounds(count: number, members: Governor[], rtt = RTT): void {
    for (let round = 0; round < count; round++) {
      this.now += rtt;
      for (const member of members) {
        const bytes = member.window;
        member.onDelay(this.now, { rtt, oneWay: Infinity, clearRtt: rtt, mayLowerBase: true });
        member.onData(this.now, bytes);
      }
    }
  }
}

it('offers a new connection no more than an initial window, however large the last one was', () => {
  const host = new Host();
  const first = host.connect();
  host.rounds(8, [first]);
  expect(first.window).toBeGreaterThan(100 * MSS);
  expect(host.connect().window).toBe(10 * MSS);
});

it.each([500, 2000])('forgets connections that fetched a little each %d ms', (interval) => {
  const host = new Host();
  for (let poll = 0; poll < 100; poll++) {
    host.now += interval;
    host.connect().onData(host.now, 100);
  }
  expect(host.connect().window).toBe(5 * MSS);
});

it('starts afresh after a silence, though the last download ended while it gave way', () => {
  const host = new Host();
  const [first, second] = [host.connect(), host.connect()];
  host.rounds(6, [first]);
  host.rounds(20, [first], 200);
  expect(first.info().yielding).toBe(true);
  host.now += 60_000;
  host.rounds(6, [second]);
  expect(second.info()).toMatchObject({ yielding: false, baseRtt: RTT });
  expect(second.window).toBeGreaterThan(30 * MSS);
});

it('learns no noise from the rounds that follow a pause of the process', () => {
  const [paused, running] = [true, false].map((pauses) => {
    const host = new Host();
    const member = host.connect();
    host.rounds(6, [member]);
    host.rounds(1, [member], 2 * RTT);
    for (let count = 0; count < 60; count++) {
      if (pauses && count % 3 === 0) member.onStall(20);
      member.onDelay(host.now, { rtt: 2 * RTT, oneWay: Infinity, clearRtt: 2 * RTT, mayLowerBase: true });
      host.rounds(1, [member]);
    }
    return member.info().target;
  });
  expect(paused).toBeLessThan(10);
  expect(running).toBeGreaterThan(20);
});
