// What an ACK costs the sender during loss recovery. Two connections are joined directly, in virtual time.
import assert from 'node:assert/strict';
import { DEFAULT_LIMITS } from '#dist/stack/limits';
import { BufferPool } from '#dist/tcp/buffers/buffer-pool';
import { Connection } from '#dist/tcp/connection';
import type { ConnectionContext } from '#dist/tcp/context';
import { resolveSettings } from '#dist/tcp/options';
import { Peers } from '#dist/tcp/rledbat/peers';
import { IpAddress } from '#dist/wire/address';
import { Segment } from '#dist/wire/segment';
import { figure, type Row } from './row.ts';

const WINDOWS = [100, 1000, 10_000, 100_000];
const ACKS = 300_000;
const LOSS_PERIOD = 100;
const RTT = 100;
/** Small segments, so that twice the largest window fits in what a receiver can advertise. */
const MSS = 268;
const DATA = Buffer.alloc(65536);

interface InTransit {
  readonly segment: Segment;
  readonly to: Connection;
  readonly arrival: number;
}

/** A path with a fixed delay and no bottleneck, which loses every hundredth data segment. */
class Wire implements ConnectionContext<Connection> {
  readonly lastStall = -Infinity;
  readonly stallLength = 0;
  readonly limits = DEFAULT_LIMITS;
  readonly buffers = new BufferPool(Infinity);
  readonly peers = new Peers();
  readonly trace = undefined;
  readonly random = Math.random;
  readonly sender: Connection;
  readonly receiver: Connection;
  /** Milliseconds of real time spent in `transmit`, which are not the sender's. */
  overhead = 0;
  #time = 0;
  #dataSegments = 0;
  #arriving: InTransit[] = [];
  #later: InTransit[] = [];

  constructor(window: number) {
    // cwnd holds still, or 1% loss would bring every window down to a dozen segments.
    const congestionControl = () => ({ name: 'fixed', onAck() {}, onCongestion: ({ cwnd }: { cwnd: number }) => cwnd });
    const most = 2 ** 27;
    const options = { congestionControl, initialWindow: window, maxSendBuffer: most, maxReceiveBuffer: most };
    const ends = { localAddress: new IpAddress(), localPort: 1, remoteAddress: new IpAddress(), remotePort: 1 };
    const setup = { ...ends, id: 1, iss: 0, timestampOffset: 0, linkMss: MSS, pathMss: MSS };
    this.sender = new Connection(this, setup, resolveSettings(options));
    this.receiver = new Connection(this, setup, resolveSettings(options));
    this.receiver.user = { onConnect() {}, onData: () => true, onEnd() {}, onWritable() {}, onClose() {} };
  }

  /** Runs the timers up to the next arrival, and returns that. */
  next(): InTransit {
    for (;;) {
      if (this.#arriving.length === 0) [this.#arriving, this.#later] = [this.#later.reverse(), []];
      const arrival = this.#arriving.at(-1)?.arrival ?? Infinity;
      const first = this.sender.timerDeadline < this.receiver.timerDeadline ? this.sender : this.receiver;
      this.#time = Math.max(this.#time, Math.min(arrival, first.timerDeadline));
      assert(this.#time < Infinity, 'The transfer has stalled.');
      if (arrival <= first.timerDeadline) return this.#arriving.pop() as InTransit;
      first.timerDeadline = Infinity;
      first.onTimer();
    }
  }

  transmit(from: unknown, burst: Segment): void {
    const start = performance.now();
    const to = from === this.sender ? this.receiver : this.sender;
    const step = burst.segmentSize || Infinity;
    for (let at = 0; at === 0 || at < burst.payloadLength; at += step) {
      if (burst.payloadLength > 0 && ++this.#dataSegments % LOSS_PERIOD === 0) continue;
      const segment = Object.assign(new Segment(), burst, { sackEdges: burst.sackEdges.slice() });
      segment.seq = (burst.seq + at) >>> 0;
      segment.payloadLength = Math.min(step, burst.payloadLength - at);
      segment.segmentSize = 0;
      this.#later.push({ segment, to, arrival: this.#time + RTT / 2 });
    }
    this.overhead += performance.now() - start;
  }

  wakeAt(connection: Connection, deadline: number): void {
    connection.timerDeadline = Math.min(connection.timerDeadline, deadline);
  }

  now = () => this.#time;
  mayTransmit = () => true;
  requestFlush() {}
  stateChanged() {}
  undeliveredChanged() {}
  drop() {}
}

/** In microseconds, with whatever the ACK lets the sender transmit. Counted once the flight has reached the window. */
function costOfAck(window: number, acks: number): number {
  const wire = new Wire(window);
  const { sender, receiver } = wire;
  const { scoreboard, recovery, mss } = sender.sender;
  sender.connect();
  receiver.accept(wire.next().segment, wire.now());
  let [counted, spent, filled] = [0, 0, false];
  while (counted < acks) {
    const { segment, to } = wire.next();
    filled ||= scoreboard.flightSize >= window * mss.current;
    const counts = filled && to === sender && recovery.episodes.kind === 'fast';
    const start = performance.now() - wire.overhead;
    to.receive(segment, wire.now());
    to.flush();
    if (counts) {
      spent += performance.now() - wire.overhead - start;
      counted++;
    }
    if (sender.sender.unsent >= DATA.length) continue;
    while (sender.write(DATA) > 0);
    sender.push();
  }
  return (1000 * spent) / counted;
}

export const ackCost: Row = () => {
  costOfAck(1000, ACKS / 4);
  const costs = WINDOWS.map((window) => costOfAck(window, ACKS));
  const ratio = Math.max(...costs) / Math.min(...costs);
  const work = 'ACK in recovery, windows of 100, 1,000, 10,000, 100,000';
  const result = `${costs.map(figure).join(', ')} µs: ${ratio.toFixed(2)} ×`;
  return { outcomes: [{ work, result, target: '≤ 2.0 ×', met: ratio <= 2 }] };
};
