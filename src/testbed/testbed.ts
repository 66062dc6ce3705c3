import { once } from 'node:events';
import net from 'node:net';
import type { Socket } from '../net/socket.ts';
import type { Stack } from '../net/stack.ts';
import type { PathOptions, PathSettings } from '../sim/path/options.ts';
import { resolvePath } from '../sim/schema.ts';
import type { TcpOptions } from '../tcp/options.ts';
import type { IpFamily } from '../wire/address.ts';
import type { EmulatorStats } from './emulator.ts';
import { EmulatorProcess, type Priority } from './emulator-process.ts';
import { type KernelAlgorithm, type KernelSocketInfo, kernelSocketInfo } from './kernel-socket.ts';
import { Namespace } from './namespace.ts';
import { Side } from './side.ts';

export interface TestbedOptions {
  /** As in the simulator. The times of `changes` count from the making of the testbed. */
  path: PathOptions;
  seed?: number;
  /** Of every device. Default 1500. */
  mtu?: number;
}

/** One end of a connection: the kernel with this congestion control, or a stack made by that side. */
export type End = KernelAlgorithm | Stack;
type SocketOf<E extends End> = E extends Stack ? Socket : net.Socket;

const DEVICES = { client: 'path-client', server: 'path-server' };

/**
 * Two network namespaces, with the simulator's path between them in real time.
 * To put sockets and stacks of its own there, a process must be root, or have been started by `runIsolated`.
 */
export class Testbed {
  readonly client: Side;
  readonly server: Side;
  /** What the emulator's process was granted. */
  readonly priority: Priority;
  readonly #emulator: EmulatorProcess;
  readonly #sides = new Map<net.Socket | Socket, Side>();
  #nextPort = 5001;

  private constructor(client: Namespace, server: Namespace, emulator: EmulatorProcess, mtu: number) {
    server.sh(`ip link set ${DEVICES.client} netns ${client.pid}`);
    this.client = new Side(client, 1, DEVICES.client, mtu);
    this.server = new Side(server, 2, DEVICES.server, mtu);
    this.#emulator = emulator;
    this.priority = emulator.raisePriority();
  }

  static async create(options: TestbedOptions): Promise<Testbed> {
    const { seed = 1, mtu = 1500 } = options;
    const path = resolvePath(options.path);
    const [client, server] = await Promise.all([Namespace.create(), Namespace.create()]);
    try {
      const emulator = new EmulatorProcess(server);
      await emulator.ask({ start: { path, seed, mtu, devices: DEVICES } });
      return new Testbed(client, server, emulator, mtu);
    } catch (error) {
      await Promise.all([client.close(), server.close()]);
      throw error;
    }
  }

  /**
   * Opens a connection across the path, and returns both its sockets. `ss` has confirmed a kernel end's algorithm.
   * @param options For the ends that are stacks; `family` is for both.
   */
  async connect<C extends End, S extends End>(
    ends: { client: C; server: S },
    options: { family?: IpFamily; client?: TcpOptions; server?: TcpOptions } = {},
  ): Promise<{ client: SocketOf<C>; server: SocketOf<S> }> {
    const { client: from, server: to }: { client: End; server: End } = ends;
    const { family = 4 } = options;
    const port = this.#nextPort++;
    const host = typeof to === 'string' ? this.server.address(to, family) : to.addresses[family === 4 ? 0 : 1];
    const listener =
      typeof to === 'string'
        ? await this.server.within(() => net.createServer({ noDelay: true }).listen(port))
        : to.createServer({ noDelay: true, ...options.server }).listen(port);
    try {
      const accepted = once(listener, 'connection') as Promise<[net.Socket | Socket]>;
      const target = { host, port, noDelay: true };
      const dial = (socket: net.Socket | Socket) => ({ socket, connected: once(socket, 'connect') });
      const { socket: client, connected } =
        typeof from === 'string'
          ? await this.client.within(() =>
              dial(net.connect({ ...target, localAddress: this.client.address(from, family) })),
            )
          : dial(from.connect({ ...target, ...options.client }));
      const [[server]] = await Promise.all([accepted, connected]);
      await Promise.all([this.#adopt(client, this.client, from), this.#adopt(server, this.server, to)]);
      return { client, server } as { client: SocketOf<C>; server: SocketOf<S> };
    } finally {
      listener.close();
    }
  }

  /** `socket.info()`, or as much of it as `ss` tells of a kernel socket that `connect` returned. */
  async info(socket: net.Socket | Socket): Promise<KernelSocketInfo> {
    if ('info' in socket) return { ...socket.info(), rtt: socket.info().rtt ?? 0 };
    const side = this.#sides.get(socket);
    if (side === undefined) throw new Error('This socket is closed, or was not made by the testbed.');
    return kernelSocketInfo(side.namespace, socket);
  }

  /** Changes the path now, leaving alone what `change` does not name. */
  async change(change: PathSettings): Promise<void> {
    await this.#emulator.ask({ change: resolvePath(change) });
  }

  /** `meanQueuingDelay(later.down, earlier.down)` gives the queue between two readings. */
  stats(): Promise<EmulatorStats> {
    return this.#emulator.ask({ read: true });
  }

  async close(): Promise<void> {
    for (const socket of this.#sides.keys()) socket.on('error', () => {}).destroy();
    await Promise.all([this.client.close(), this.server.close()]);
    await Promise.all([this.client.namespace.close(), this.server.namespace.close()]);
  }

  async #adopt(socket: net.Socket | Socket, side: Side, end: End): Promise<void> {
    this.#sides.set(socket, side);
    socket.once('close', () => this.#sides.delete(socket));
    if (typeof end !== 'string') return;
    const { congestionControl } = await this.info(socket);
    if (congestionControl === end) return;
    const message = `The kernel runs ${congestionControl} where ${end} was asked for: try "sudo modprobe tcp_${end}".`;
    throw Object.assign(new Error(message), { code: 'ERR_NO_CONGESTION_CONTROL' });
  }
}
