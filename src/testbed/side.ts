import { closeSync, openSync } from 'node:fs';
import { tun } from '../link/index.ts';
import { addon } from '../link/linux/addon.ts';
import { createStack, type StackOptions } from '../net/create-stack.ts';
import type { Stack } from '../net/stack.ts';
import type { IpFamily } from '../wire/address.ts';
import { KERNEL_ALGORITHMS, type KernelAlgorithm, kernelCounters } from './kernel-socket.ts';
import type { Namespace } from './namespace.ts';

/** Kernel buffers as large as the stack's, and no memory of one connection in the next. */
const SYSCTLS = {
  'ipv4/ip_forward': '1',
  'ipv4/tcp_no_metrics_save': '1',
  'ipv4/tcp_rmem': '4096 131072 33554432',
  'ipv4/tcp_wmem': '4096 16384 33554432',
};

/** The thread is in one namespace at a time, so visits take turns. */
let lastVisit: Promise<unknown> = Promise.resolve();

/** One end of the testbed: a kernel, and any stacks behind it, each on a TUN device of its own. */
export class Side {
  readonly namespace: Namespace;
  readonly #number: 1 | 2;
  readonly #mtu: number;
  readonly #families: IpFamily[] = [4];
  readonly #stacks: Stack[] = [];
  #subnets = 0;

  /** @param device Leads to the path, and is in the namespace already. */
  constructor(namespace: Namespace, number: 1 | 2, device: string, mtu: number) {
    this.namespace = namespace;
    this.#number = number;
    this.#mtu = mtu;
    const set = (name: string, value: string) => `echo ${value} > /proc/sys/net/${name}`;
    const ipv6 = `${set('ipv6/conf/all/forwarding', '1')} && ${set(`ipv6/conf/${device}/addr_gen_mode`, '1')}`;
    const script = [
      ...Object.entries(SYSCTLS).map(([name, value]) => set(name, value)),
      `ip link set ${device} down`,
      `if [ "$(cat /proc/sys/net/ipv6/conf/${device}/disable_ipv6)" = 0 ]; then ${ipv6}; echo 6; fi`,
      `ip link set ${device} up`,
    ];
    if (namespace.sh(script.join('\n')).includes('6')) this.#families.push(6);
    namespace.sh(this.#families.flatMap((family) => this.#routes(family, device)).join('\n'));
  }

  /**
   * An address of this side's kernel. Any connection from or to it uses that congestion control at this end,
   * whichever program makes it.
   */
  address(algorithm: KernelAlgorithm = 'cubic', family: IpFamily = 4): string {
    return this.#address(family, 0, KERNEL_ALGORITHMS.indexOf(algorithm) + 1);
  }

  /** Starts a stack in this process, with an address of each family. It is closed with the testbed. */
  async createStack(options: Omit<StackOptions, 'link' | 'address'> & { offload?: boolean } = {}): Promise<Stack> {
    const { offload, ...stackOptions } = options;
    const subnet = ++this.#subnets;
    const hostAddress = this.#families.map((family) => `${this.#address(family, subnet, 1)}/${family === 4 ? 24 : 64}`);
    const device = tun({ hostAddress, mtu: this.#mtu, offload });
    const stack = await createStack({
      ...stackOptions,
      link: { open: (...args) => this.within(() => device.open(...args)) },
      address: this.#families.map((family) => this.#address(family, subnet, 2)),
    });
    this.#stacks.push(stack);
    return stack;
  }

  /** Opens sockets of `node:net` on this side. `open` must not wait for anything first. */
  within<T>(open: () => T): Promise<Awaited<T>> {
    const visit = lastVisit.then(async (): Promise<Awaited<T>> => {
      const home = openSync('/proc/thread-self/ns/net', 'r');
      try {
        this.namespace.enter();
        const opened = await open();
        // Node makes a socket one tick after it is asked to.
        await new Promise((resolve) => process.nextTick(resolve));
        return opened;
      } finally {
        addon().enterNetwork(`/proc/self/fd/${home}`);
        closeSync(home);
      }
    });
    lastVisit = visit.catch(() => {});
    return visit;
  }

  /** The kernel's TCP counters on this side, by the names that `nstat` gives them. */
  counters(): Record<string, number> {
    return kernelCounters(this.namespace);
  }

  async close(): Promise<void> {
    await Promise.all(this.#stacks.map((stack) => stack.close({ timeout: 0 })));
  }

  #address(family: IpFamily, subnet: number, host: number): string {
    return family === 4 ? `10.${this.#number}.${subnet}.${host}` : `fd00:${this.#number}:${subnet}::${host}`;
  }

  /** A namespace may not choose its default congestion control, but a route may, and the source picks the route. */
  #routes(family: IpFamily, device: string): string[] {
    const ip = `ip -${family}`;
    const add = (algorithm: KernelAlgorithm) =>
      `${ip} address add ${this.address(algorithm, family)} dev ${device} ${family === 6 ? 'nodad' : ''}`;
    const route = (algorithm: KernelAlgorithm) =>
      `${ip} route add default dev ${device} src ${this.address(algorithm, family)} congctl ${algorithm}`;
    // What this kernel lacks is reported when a flow asks for it.
    const others = KERNEL_ALGORITHMS.slice(1).map((algorithm, index) => {
      const rule = `${ip} rule add from ${this.address(algorithm, family)} table ${index + 1}`;
      return `${add(algorithm)} && ${route(algorithm)} table ${index + 1} && ${rule} || true`;
    });
    return [add('cubic'), route('cubic'), ...others];
  }
}
