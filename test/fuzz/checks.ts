import assert from 'node:assert/strict';
import { matchesStream, streamAt } from '../../src/sim/stream-pattern.ts';
import type { Connection } from '../../src/tcp/connection.ts';
import type { TcpOptions } from '../../src/tcp/options.ts';
import { type BareHost, RecordingUser } from '../support/bare-host.ts';
import type { Input } from './input.ts';

/** Starting points from which sequence numbers and timestamps soon wrap or change sign. */
export const ORIGINS = [1000, 2 ** 31 - 3000, 2 ** 32 - 3000, 2 ** 32 - 1];
export const DELAYS = [1, 0.01, 10, 45, 250, 1100, 5000];

export function chooseOptions(input: Input): TcpOptions {
  const bits = input.uint16();
  const on = (bit: number) => (bits & (1 << bit)) !== 0;
  const buffer = input.pick([1 << 20, 4096, 65_536]);
  return {
    congestionControl: on(10) ? 'bbr' : on(0) ? 'reno' : 'cubic',
    lossDetection: on(1) ? 'rfc6675' : 'rack',
    reduction: on(2) ? 'rfc6675' : 'prr',
    background: on(3),
    sack: !on(4),
    timestamps: !on(5),
    windowScaling: !on(6),
    ecn: on(7) || 'accept',
    pacing: !on(8),
    tailLossProbe: !on(9),
    maxSendBuffer: buffer,
    maxReceiveBuffer: buffer,
  };
}

/** A program that writes the test stream, and checks that it reads the test stream and is called in a legal order. */
export class StreamUser extends RecordingUser {
  written = 0;
  read = 0;
  shut = false;
  readonly connection: Connection;
  #reading = true;

  constructor(connection: Connection) {
    super();
    this.connection = connection;
    connection.user = this;
  }

  override onData(chunk: Buffer): boolean {
    assert(!this.ended && this.closed === undefined, 'data after the end');
    assert(matchesStream(chunk, this.read), `wrong bytes at ${this.read}`);
    this.read += chunk.length;
    return this.#reading;
  }

  override onClose(error: Parameters<RecordingUser['onClose']>[0]): void {
    assert(this.closed === undefined, 'closed twice');
    super.onClose(error);
  }

  /** One thing that a program might do, short of giving the connection up. */
  act(input: Input): void {
    const { connection } = this;
    if (this.closed !== undefined) return;
    const action = input.byte() % 16;
    if (action < 9 && !this.shut) {
      this.written += connection.write(streamAt(this.written, input.pick([1000, 1, 1448, 5000, 20_000, 65_000])));
      connection.push();
    } else if (action === 9) {
      this.#reading = false;
      connection.pause();
    } else if (action === 10) connection.setNoDelay(input.pick([true, false]));
    else if (action === 11) connection.setBackground(input.pick([true, false]));
    else if (action === 12) connection.setKeepAlive(input.pick([true, false]), 20_000);
    else if (action === 13) this.shutdown();
    else this.resume();
  }

  resume(): void {
    this.#reading = true;
    this.connection.resume();
  }

  shutdown(): void {
    this.shut = true;
    this.connection.shutdown();
  }
}

export function checkNumbers(connection: Connection): void {
  connection.checkInvariants();
  const info = connection.info();
  for (const [name, value] of Object.entries(info)) {
    if (typeof value !== 'number') continue;
    assert(value >= 0 && (Number.isFinite(value) || name === 'ssthresh'), `${name} is ${value}`);
  }
}

export function checkNothingLeft(bare: BareHost): void {
  const { connections, halfOpen, orphans, timeWait, timers, bufferBytes, fragmentBytes } = bare.host.stats();
  const held = { connections, halfOpen, orphans, timeWait, timers, bufferBytes, fragmentBytes, busy: bare.busy };
  assert.deepEqual(
    Object.entries(held).filter(([, amount]) => amount),
    [],
  );
}
