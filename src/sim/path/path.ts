import { Lane } from './lane.ts';
import type { Direction, PathOptions, PathSettings } from './options.ts';
import type { Packet } from './packet.ts';
import type { LaneStats } from './stats.ts';
import { tooBigReply } from './too-big.ts';

/** Both directions between clients and servers. The simulator drives it in virtual time, the testbed in real time. */
export class Path {
  readonly down: Lane;
  readonly up: Lane;
  /** Latest first. */
  readonly #changes: (PathSettings<number> & { at: number })[];
  #nextChange: number;

  constructor(options: PathOptions<number>, seed: number) {
    this.down = new Lane('down', seed);
    this.up = new Lane('up', seed);
    this.#changes = (options.changes ?? []).toSorted((a, b) => a.at - b.at).reverse();
    this.#nextChange = this.#changes.at(-1)?.at ?? Number.POSITIVE_INFINITY;
    this.#apply(0, options);
  }

  /** When `receive` should next be called. */
  get deadline(): number {
    return Math.min(this.down.deadline, this.up.deadline, this.#nextChange);
  }

  change(now: number, change: PathSettings<number>): void {
    this.#catchUp(now);
    this.#apply(now, change);
  }

  send(now: number, direction: Direction, packet: Packet): void {
    this.#catchUp(now);
    const lane = direction === 'down' ? this.down : this.up;
    const { mtu, icmp, outage } = lane.settings;
    const reply = packet.length > mtu && icmp && !outage ? tooBigReply(packet, mtu) : undefined;
    if (reply) (lane === this.down ? this.up : this.down).send(now, reply);
    lane.send(now, packet);
  }

  /** The next packet that has come to the end of its way by `now`. */
  receive(now: number, direction: Direction): Packet | undefined {
    this.#catchUp(now);
    return (direction === 'down' ? this.down : this.up).receive(now);
  }

  stats(now: number): Record<Direction, LaneStats> {
    this.#catchUp(now);
    return { down: this.down.stats(now), up: this.up.stats(now) };
  }

  #catchUp(now: number): void {
    while (this.#nextChange <= now) {
      const change = this.#changes.pop();
      this.#nextChange = this.#changes.at(-1)?.at ?? Number.POSITIVE_INFINITY;
      if (change) this.#apply(change.at, change);
    }
  }

  #apply(now: number, change: PathSettings<number>): void {
    this.down.change(now, change);
    this.up.change(now, change);
  }
}
