import { openRawTun, type RawTun } from '../link/tun/raw-tun.ts';
import type { Direction, PathOptions, PathSettings } from '../sim/path/options.ts';
import { Packet } from '../sim/path/packet.ts';
import { Path } from '../sim/path/path.ts';
import type { LaneStats } from '../sim/path/stats.ts';
import { type Lateness, LatenessMeter } from './lateness.ts';

export interface EmulatorOptions {
  readonly path: PathOptions<number>;
  readonly seed: number;
  readonly mtu: number;
  /** The TUN devices to create, towards the clients and towards the servers. */
  readonly devices: { readonly client: string; readonly server: string };
}

/** Totals since the emulator began. */
export interface EmulatorStats extends Readonly<Record<Direction, LaneStats>> {
  /** Milliseconds for which it has run, and for which it has used a processor. */
  readonly time: number;
  readonly cpuTime: number;
  readonly lateness: Lateness;
  /** Bytes of TCP data that have reached the clients, by the server's port. */
  readonly delivered: Readonly<Record<number, number>>;
}

/** The simulator's path model in real time, between two TUN devices. */
export class Emulator {
  readonly #path: Path;
  readonly #client: RawTun;
  readonly #server: RawTun;
  readonly #lateness = new LatenessMeter();
  readonly #delivered = new Map<number, number>();
  readonly #began = performance.now();
  readonly #cpuAtStart = process.cpuUsage();
  #timer: NodeJS.Timeout | undefined;
  #timerDue = Number.POSITIVE_INFINITY;

  constructor({ path, seed, mtu, devices }: EmulatorOptions) {
    this.#path = new Path(path, seed);
    const open = (name: string, direction: Direction) =>
      openRawTun({
        name,
        mtu,
        onPacket: (buffer, start, end) => this.#path.send(this.#now(), direction, Packet.copyOf(buffer, start, end)),
        onBatchEnd: () => this.#pump(),
      });
    this.#client = open(devices.client, 'up');
    this.#server = open(devices.server, 'down');
  }

  change(change: PathSettings<number>): void {
    this.#path.change(this.#now(), change);
    this.#pump();
  }

  stats(): EmulatorStats {
    const time = this.#now();
    const { user, system } = process.cpuUsage(this.#cpuAtStart);
    const delivered = Object.fromEntries(this.#delivered);
    return {
      ...this.#path.stats(time),
      time,
      delivered,
      cpuTime: (user + system) / 1000,
      lateness: this.#lateness.read(),
    };
  }

  #now(): number {
    return performance.now() - this.#began;
  }

  #pump(): void {
    this.#deliver('up', this.#server);
    this.#deliver('down', this.#client);
    const { deadline } = this.#path;
    if (deadline >= this.#timerDue) return;
    clearTimeout(this.#timer);
    this.#timerDue = deadline;
    // A far deadline is approached in steps, since a timer holds only 31 bits.
    this.#timer = setTimeout(this.#onTimer, Math.min(60_000, Math.max(1, Math.round(deadline - this.#now()))));
  }

  readonly #onTimer = (): void => {
    this.#timerDue = Number.POSITIVE_INFINITY;
    this.#pump();
  };

  #deliver(direction: Direction, device: RawTun): void {
    const now = this.#now();
    for (let packet = this.#path.receive(now, direction); packet; packet = this.#path.receive(now, direction)) {
      device.write(packet.bytes, 0, packet.length);
      this.#lateness.record(now - packet.time);
      if (direction === 'down') this.#count(packet);
      packet.release();
    }
  }

  #count(packet: Packet): void {
    const { dataLength } = packet;
    if (dataLength > 0)
      this.#delivered.set(packet.sourcePort, (this.#delivered.get(packet.sourcePort) ?? 0) + dataLength);
  }
}
