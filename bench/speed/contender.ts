import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { Namespace } from '#dist/testbed/namespace';
import { linesOf } from '../support/lines.ts';
import { sum } from '../support/statistics.ts';
import { ADDRESS, ON_VETH, type ServerName } from './services.ts';
import { gvisorProgram, pathOf, requirePackage } from './tools.ts';

export type ContenderName = ServerName | 'gVisor';

const ADDRESSES: Partial<Record<ContenderName, string>> = { 'node:net': '127.0.0.1', 'ethernet()': ADDRESS.own };

/** A server process in a private network of its own. */
export class Contender {
  readonly name: ContenderName;
  /** Where its clients run. */
  readonly network: Namespace;
  readonly address: string;
  readonly #home: Namespace;
  readonly #process: ChildProcessWithoutNullStreams;
  readonly #nextLine: () => Promise<string>;

  private constructor(name: ContenderName, home: Namespace, network: Namespace) {
    this.name = name;
    this.network = network;
    this.#home = home;
    this.address = ADDRESSES[name] ?? ADDRESS.stack;
    // The kernel's default may be BBR, whose pacing timer would hold a fast sender back.
    if (name === 'node:net') home.sh(`ip route replace local ${this.address} dev lo table local congctl cubic`);
    if (name === 'gVisor') {
      network.sh(`ip tuntap add tun0 mode tun; ip address add ${ADDRESS.kernel}/24 dev tun0; ip link set tun0 up`);
      this.#process = network.spawn(gvisorProgram(), ['tun0', this.address]);
    } else {
      this.#process = home.spawn(process.execPath, [...process.execArgv, pathOf('server.ts'), name]);
    }
    this.#nextLine = linesOf(this.#process);
  }

  static async start(name: ContenderName): Promise<Contender> {
    if (name === 'rawSocket()') requirePackage('raw-socket');
    const home = await Namespace.create();
    const contender = new Contender(name, home, ON_VETH.some((each) => each === name) ? await neighbourOf(home) : home);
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

  async close(): Promise<void> {
    await this.#home.close();
    await this.network.close();
  }
}

async function neighbourOf(home: Namespace): Promise<Namespace> {
  const far = await Namespace.create();
  home.sh(`ip link add eth0 up type veth peer name eth0 netns ${far.pid}; ip address add ${ADDRESS.stack}/24 dev eth0`);
  far.sh(`ip link set eth0 up; ip address add ${ADDRESS.kernel}/24 dev eth0`);
  return far;
}
