import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, succeeds } from './command.ts';

/** The Docker engine that `docker` commands of this process now reach. */
interface Engine {
  /** A private engine has no route to any registry or mirror. */
  readonly isPrivate: boolean;
  readonly version: string;
  stop(): Promise<void>;
}

const DATA_ROOT = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'ebbtcp', 'docker');
const VERSION = ['docker', 'version', '--format', '{{.Server.Version}}'];
const START_TIMEOUT = 60_000;
const LOCKED = 75;

// Process 1 of new network, mount and PID namespaces. The engine's bridges and firewall rules exist only in there, and
// it ends with all its containers when its standard input closes, even if the lab was killed. Under the
// usual cgroup, all containers together would get one process's share of a busy machine.
const SUPERVISOR = `
  ip link set lo up
  for path in /run /etc/docker /opt/containerd; do [ ! -d $path ] || mount -t tmpfs none $path; done
  mount --bind -o ro /proc/sys/kernel /proc/sys/kernel
  # Docker 20.10 panics at start over an IPv6 network that a killed run left.
  rm -rf "$1/network"
  exec 3<&0
  dockerd --data-root "$1" --host "$2" --bridge none --cgroup-parent / --log-level warn &
  engine=$!
  { read -r _ <&3 || kill $engine; } &
  wait $engine`;

/** Uses the engine that `docker` already reaches, or else starts a private one. */
export async function openEngine(forcePrivate: boolean): Promise<Engine> {
  await run(['docker', '--version']);
  if (forcePrivate) return startPrivateEngine();
  try {
    return { isPrivate: false, version: await run(VERSION), stop: async () => {} };
  } catch (error) {
    // Whoever named an engine means that one.
    if (process.env.DOCKER_HOST) throw error;
    return startPrivateEngine();
  }
}

async function startPrivateEngine(): Promise<Engine> {
  if (process.getuid?.() !== 0 || !(await succeeds(['dockerd', '--version']))) {
    throw new Error(
      'No Docker engine answers. Start yours and check `docker version`, or run this as root with the packages ' +
        'docker.io and debootstrap installed, and the lab will start a private one.',
    );
  }
  await mkdir(DATA_ROOT, { recursive: true });
  const directory = await mkdtemp(join(tmpdir(), 'ebbtcp-engine-'));
  const host = `unix://${directory}/docker.sock`;
  const lock = ['--wait', '10', '--conflict-exit-code', String(LOCKED), `${DATA_ROOT}.lock`];
  const namespaces = ['unshare', '--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc'];
  // Detached, so that Ctrl-C leaves the engine up until the lab has cleaned up in it.
  const child = spawn('flock', [...lock, ...namespaces, 'sh', '-ec', SUPERVISOR, 'sh', DATA_ROOT, host], {
    stdio: ['pipe', 'ignore', 'pipe'],
    detached: true,
  });
  let log = '';
  child.stderr.on('data', (chunk) => {
    log = (log + chunk).slice(-3000);
  });
  const exited = once(child, 'exit');
  const stop = async () => {
    child.stdin.destroy();
    await exited;
    await rm(directory, { recursive: true, force: true });
  };

  process.env.DOCKER_HOST = host;
  process.env.DOCKER_BUILDKIT = '0';
  for (const name of ['DOCKER_CONTEXT', 'DOCKER_TLS_VERIFY']) delete process.env[name];
  const deadline = performance.now() + START_TIMEOUT;
  while (child.exitCode === null && performance.now() < deadline) {
    const version = await run(VERSION).catch(() => undefined);
    if (version) return { isPrivate: true, version, stop };
    await sleep(100);
  }
  await stop();
  if (child.exitCode === LOCKED)
    throw new Error(`Another run is using the private engine in ${DATA_ROOT}. Wait for it.`);
  throw new Error(`The private Docker engine did not start:\n${log}`);
}
