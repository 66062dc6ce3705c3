import { IpAddress, type IpFamily } from '../wire/address.ts';
import { uint16 } from '../wire/bytes.ts';
import { type Alarm, Clock } from './clock.ts';
import { Machine, type MachineOptions } from './machine.ts';
import type { Direction, PathOptions } from './path/options.ts';
import type { Packet } from './path/packet.ts';
import { Path } from './path/path.ts';
import { Random } from './random.ts';

export type Side = 'client' | 'server';

/** Any number of clients and servers in virtual time, with one path between them. */
export class Network implements Alarm {
  readonly clock = new Clock();
  readonly path: Path;
  readonly #seed: number;
  readonly #family: IpFamily;
  /** The last 16 bits of a machine's address are its place here, counted from 1. */
  readonly #machines: Machine[] = [];

  constructor(options: PathOptions<number>, seed: number, family: IpFamily = 4) {
    this.path = new Path(options, seed);
    this.#seed = seed;
    this.#family = family;
    this.clock.watch(this);
  }

  get deadline(): number {
    return this.path.deadline;
  }

  ring(): void {
    this.#deliver('down');
    this.#deliver('up');
  }

  add(side: Side, options: MachineOptions = {}): Machine {
    const number = this.#machines.length + 1;
    const subnet = side === 'client' ? 1 : 2;
    const bytes = Buffer.alloc(this.#family === 4 ? 4 : 16);
    bytes.writeUInt16BE((this.#family === 4 ? 0x0a00 : 0xfd00) + subnet, 0);
    bytes.writeUInt16BE(number, bytes.length - 2);
    const address = new IpAddress().read(this.#family, bytes, 0);
    const direction = side === 'client' ? 'up' : 'down';
    const send = (packet: Packet) => this.path.send(this.clock.now, direction, packet);
    const machine = new Machine(this.clock, new Random(this.#seed, `host ${number}`), address, send, options);
    this.#machines.push(machine);
    return machine;
  }

  #deliver(direction: Direction): void {
    for (;;) {
      const packet = this.path.receive(this.clock.now, direction);
      if (packet === undefined) return;
      this.#machines[uint16(packet.bytes, this.#family === 4 ? 18 : 38) - 1]?.deliver(packet);
    }
  }
}
