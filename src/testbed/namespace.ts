import {
  type ChildProcess,
  type ChildProcessWithoutNullStreams,
  type SpawnOptions,
  type SpawnOptionsWithoutStdio,
  spawn,
  spawnSync,
} from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { addon } from '../link/linux/addon.ts';

/** Set for the programs that `runIsolated` starts. */
const ISOLATED = 'EBBTCP_PRIVATE_NETWORK';
const CAP_NET_ADMIN = 12n;
const CAP_SYS_ADMIN = 21n;

/**
 * Keeps a namespace alive until its input closes, which the kernel does however the owner ($1) ends. Then it kills
 * what still runs in the namespace, so that nothing is left to hold it. A second round catches fresh forks.
 */
const HOLDER = `
ip link set lo up || exit
echo ready
read -r _
for round in 1 2; do
  for process in /proc/[0-9]*; do
    pid=\${process#/proc/}
    if [ "$pid" != $$ ] && [ "$pid" != "$1" ] && [ "$process/ns/net" -ef /proc/self/ns/net ]; then kill -KILL "$pid"; fi
  done
done 2>/dev/null`;

/** Holds the user namespace that all the network namespaces of an unprivileged process share. */
let userNamespace: Promise<ChildProcess> | undefined;

/** Debian leaves the folders of ip, tc and nft off an ordinary user's PATH. */
export function withSystemPath(env: NodeJS.ProcessEnv = process.env): NodeJS.ProcessEnv {
  return { ...env, PATH: `${env.PATH ?? '/usr/bin:/bin'}:/usr/local/sbin:/usr/sbin:/sbin` };
}

function isPrivileged(): boolean {
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? 0}`);
  return ((effective >> CAP_NET_ADMIN) & (effective >> CAP_SYS_ADMIN) & 1n) === 1n;
}

/** Why this process can have no private network with TUN devices, and the remedy; undefined if it can. */
export function whyNoNamespaces(): string | undefined {
  if (process.platform !== 'linux') return `network namespaces need Linux, and this system is ${process.platform}`;
  const fails = (script: string, ...before: string[]) => {
    const [command = '', ...args] = [...before, 'sh', '-c', script];
    return spawnSync(command, args, { env: withSystemPath(), stdio: 'ignore' }).status !== 0;
  };
  if (fails('command -v unshare && command -v nsenter')) return 'unshare or nsenter is missing (install util-linux)';
  if (fails('command -v ip')) return 'the ip command is missing (install iproute2)';
  if (fails('ip link set lo up', 'unshare', '--net', ...(isPrivileged() ? [] : ['--user', '--map-root-user']))) {
    return process.getuid?.() === 0
      ? 'this container may not create network namespaces (start it with --privileged)'
      : 'this system gives ordinary users no namespaces (use sudo)';
  }
  if (fails('test -c /dev/net/tun'))
    return '/dev/net/tun is missing (run "sudo modprobe tun", or start the container with "--device /dev/net/tun")';
  if (fails('exec 3<>/dev/net/tun')) return '/dev/net/tun is closed to this user (use sudo)';
  return undefined;
}

function setRef(holder: ChildProcess, ref: boolean): void {
  for (const handle of [holder, ...(holder.stdio as (Socket | null)[])]) handle?.[ref ? 'ref' : 'unref']();
}

/** @param unshare A command that ends by running its last arguments in a new network namespace. */
async function startHolder([command = '', ...args]: string[]): Promise<ChildProcess> {
  // Detached, so that Ctrl-C does not end it before it has cleaned up.
  const holder = spawn(command, [...args, 'sh', '-c', HOLDER, 'ebbtcp-namespace', String(process.pid)], {
    env: withSystemPath(),
    detached: true,
  });
  let complaint = '';
  holder.stderr.on('data', (text) => {
    complaint += text;
  });
  await new Promise((resolve, reject) => {
    const fail = () => {
      const message = `Cannot make a private network: ${whyNoNamespaces() ?? complaint.trim()}.`;
      reject(Object.assign(new Error(message), { code: 'ERR_NO_NAMESPACE' }));
    };
    holder.once('error', fail).once('close', fail);
    holder.stdout.once('data', () => resolve(holder.off('close', fail)));
  });
  setRef(holder, false);
  return holder;
}

/**
 * A private network with only its loopback device, which is up. It keeps nothing alive. When it is closed, or this
 * process ends in any way, the programs inside are killed and it vanishes with its devices.
 */
export class Namespace {
  /** Names it to `ip link set DEVICE netns PID`. */
  readonly pid: number;
  readonly #holder: ChildProcess;
  readonly #nsenterFlags: string[];

  /** Use `create`. */
  constructor(holder: ChildProcess, nsenterFlags: string[]) {
    this.pid = holder.pid as number;
    this.#holder = holder;
    this.#nsenterFlags = nsenterFlags;
  }

  static async create(): Promise<Namespace> {
    if (process.platform !== 'linux' || isPrivileged())
      return new Namespace(await startHolder(['unshare', '--net']), []);
    userNamespace ??= startHolder(['unshare', '--net', '--user', '--map-root-user']);
    const flags = ['--user', '--preserve-credentials'];
    const target = `--target=${(await userNamespace).pid}`;
    return new Namespace(await startHolder(['nsenter', target, ...flags, 'unshare', '--net']), flags);
  }

  /** Starts a program inside. The child is that program itself, so signals reach it. */
  spawn(command: string, args?: readonly string[], options?: SpawnOptionsWithoutStdio): ChildProcessWithoutNullStreams;
  spawn(command: string, args: readonly string[], options: SpawnOptions): ChildProcess;
  spawn(command: string, args: readonly string[] = [], options: SpawnOptions = {}): ChildProcess {
    return spawn('nsenter', this.#inside(command, args), { ...options, env: withSystemPath(options.env) });
  }

  /** Runs a short shell script inside, such as a few `ip` commands, and returns its output. Throws if a line fails. */
  sh(script: string): string {
    const { status, stdout, stderr, error } = spawnSync('nsenter', this.#inside('sh', ['-ec', script]), {
      env: withSystemPath(),
      encoding: 'utf8',
      timeout: 30_000,
    });
    if (status !== 0) throw new Error(`Failed in a namespace: ${script.trim()}\n${stderr}`, { cause: error });
    return stdout;
  }

  /**
   * Moves the calling thread inside, for the sockets, devices, workers and children that it makes from now on.
   * Node's thread pool, and so `dns.lookup`, stays outside. Needs root, or a process started by `runIsolated`.
   */
  enter(): void {
    addon().enterNetwork(`/proc/${this.pid}/ns/net`);
  }

  async close(): Promise<void> {
    const holder = this.#holder;
    if (holder.exitCode !== null || holder.signalCode !== null) return;
    setRef(holder, true);
    holder.stdin?.end();
    await once(holder, 'exit');
  }

  #inside(command: string, args: readonly string[]): string[] {
    return [`--target=${this.pid}`, '--net', ...this.#nsenterFlags, '--', command, ...args];
  }
}

/** Whether this process was started by `runIsolated`, or descends from one that was. */
export function isIsolated(): boolean {
  return process.env[ISOLATED] === '1';
}

/**
 * Runs Node in a private network, on this terminal, and returns its exit code. In there it has the privileges of
 * root over that network, whoever the user is.
 * @param args Left out, this very program runs again.
 */
export async function runIsolated(args = [...process.execArgv, ...process.argv.slice(1)]): Promise<number> {
  const namespace = await Namespace.create();
  const env = { ...process.env, [ISOLATED]: '1' };
  const child = namespace.spawn(process.execPath, args, { stdio: 'inherit', env });
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
  const forward = (signal: NodeJS.Signals) => {
    // A terminal sends Ctrl-C to the child too, and a second one would mean "stop at once".
    if (signal !== 'SIGINT' || !isatty(0)) child.kill(signal);
  };
  for (const signal of signals) process.on(signal, forward);
  try {
    const [code, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
    return code ?? 128 + constants.signals[signal];
  } finally {
    for (const signal of signals) process.off(signal, forward);
    await namespace.close();
  }
}
