import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { Namespace } from '#dist/testbed/namespace';
import { linesOf } from '../support/lines.ts';
import { sum } from '../support/statistics.ts';
import { ADDRESS } from './services.ts';
import { gvisorProgram, pathOf } from './tools.ts';

/** Each server's name, and what server.ts calls it. */
const KINDS = {
  ebbtcp: 'offload',
  'ebbtcp, background': 'background',
  'ebbtcp, offload off': 'plain',
  'node:net': 'kernel',
  gVisor: undefined,
} as const;

export type ContenderName = keyof typeof KINDS;

/** A server process in a private network of its own. */
export class Contender {
  readonly name: ContenderName;
  readonly network: Namespace;
  readonly address: string;
  readonly #process: ChildProcessWithoutNullStreams;
  readonly #nextLine: () => Promise<string>;

  private constructor(name: ContenderName, network: Namespace) {
    const kind = KINDS[name];
    this.name = name;
    this.network = network;
    this.address = kind === 'kernel' ? '127.0.0.1' : ADDRESS.stack;
    if (kind === undefined) {
      network.sh(`ip tuntap add tun0 mode tun; ip address add ${ADDRESS.kernel}/24 dev tun0; ip link set tun0 up`);
      this.#process = network.spawn(gvisorProgram(), ['tun0', this.address]);
    } else {
      this.#process = network.spawn(process.execPath, [...process.execArgv, pathOf('server.ts'), kind]);
    }
    this.#nextLine = linesOf(this.#process);
  }

  static async start(name: ContenderName): Promise<Contender> {
    const contender = new Contender(name, await Namespace.create());
    await contender.#nextLine();
    return contender;
  }

  /** Seconds of CPU so far, over all its threads, in the program and in the kernel. */
  get cpu(): number {
    const tasks = `/proc/${this.#process.pid}/task`;
    return (
      sum(readdirSync(tasks).map((id) => Number.parseInt(readFileSync(`${tasks}/${id}/schedstat`, 'utf8'), 10))) / 1e9
    );
  }

  /** Bytes, after a garbage collection. */
  async memory(): Promise<{ live: number; resident: number }> {
    this.#process.stdin.write('\n');
    return JSON.parse(await this.#nextLine());
  }

  close(): Promise<void> {
    return this.network.close();
  }
}
