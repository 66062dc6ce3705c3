import type { SpawnOptionsWithoutStdio } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';
import { Namespace } from '../../src/testbed/namespace.ts';
import { type Outcome, Program } from './network-program.ts';

/** The built command. */
export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

const suiteCleanups: (() => unknown)[] = [];
let entered: TestHost | undefined;

/** Runs when the current test ends; from `beforeAll`, when the `describeKernel` around it ends. Last in, first out. */
export function cleanUp(action: () => unknown): void {
  try {
    onTestFinished(async () => void (await action()));
  } catch {
    suiteCleanups.push(action);
  }
}

export async function runSuiteCleanups(): Promise<void> {
  for (const action of suiteCleanups.splice(0).reverse()) await action();
}

export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'ebbtcp-'));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The host that this process is in. */
export function here(): TestHost {
  if (entered === undefined) throw new Error('here() works only in the tests and hooks of describeKernel()');
  return entered;
}

/** A new host with only a loopback device. */
export async function newHost(): Promise<TestHost> {
  const namespace = await Namespace.create();
  cleanUp(() => namespace.close());
  return new TestHost(namespace);
}

interface RunOptions extends SpawnOptionsWithoutStdio {
  input?: string | Buffer;
}

/** A network namespace, and the programs that a test runs in it. `env` adds to the environment. */
export class TestHost {
  readonly namespace: Namespace;

  constructor(namespace: Namespace) {
    this.namespace = namespace;
  }

  /** For setting up: blocks this process, and throws if a line fails. */
  sh(script: string): string {
    return this.namespace.sh(script);
  }

  start(command: string, args: readonly string[] = [], options: SpawnOptionsWithoutStdio = {}): Program {
    // The user's proxy cannot be reached from here, and running the tests with sudo must not change what they do.
    const inherited = Object.entries(process.env).filter(([name]) => !/_proxy$|^SUDO_/i.test(name));
    const env = { ...Object.fromEntries(inherited), ...options.env };
    const program = new Program(this.namespace.spawn(command, args, { ...options, env }));
    cleanUp(() => program.child.kill('SIGKILL'));
    return program;
  }

  /** Runs a program to its end, whatever its exit code. */
  run(command: string, args: readonly string[] = [], { input, ...options }: RunOptions = {}): Promise<Outcome> {
    const program = this.start(command, args, options);
    program.child.stdin.end(input);
    return program.exited;
  }

  /** Starts the built command. Await `.exited` for its outcome. */
  ebbtcp(args: readonly string[], options?: SpawnOptionsWithoutStdio): Program {
    return this.start(process.execPath, [CLI, ...args], options);
  }

  /** Moves this process here, until the current test or suite ends. */
  enter(): this {
    const previous = entered;
    this.namespace.enter();
    entered = this;
    cleanUp(() => {
      previous?.namespace.enter();
      entered = previous;
    });
    return this;
  }

  /** The sockets that this process makes until `open` settles belong to this host, and stay there. */
  async within<T>(open: () => T | Promise<T>): Promise<T> {
    const previous = here();
    this.namespace.enter();
    try {
      return await open();
    } finally {
      previous.namespace.enter();
    }
  }

  /** Waits until a kernel socket listens on the port. */
  async listening(port: number): Promise<void> {
    await vi.waitUntil(() => this.sh(`ss -Hltn sport = :${port}`) !== '', { timeout: 20_000, interval: 20 });
  }

  /** Serves a folder on both families. `server` and `http` are more directives for those blocks. */
  async nginx(options: { root: string; port?: number; server?: string; http?: string }): Promise<Program> {
    const { root, port = 80, server = '', http = '' } = options;
    const folder = temporaryFolder();
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`);
    writeFileSync(
      join(folder, 'nginx.conf'),
      `daemon off; master_process off; user root; pid ${folder}/pid; error_log stderr;
      events {}
      http {
        access_log off; sendfile on; ${paths.join(' ')} ${http}
        server { listen [::]:${port} ipv6only=off; root ${root}; ${server} }
      }`,
    );
    const program = this.start('nginx', ['-e', 'stderr', '-p', folder, '-c', 'nginx.conf']);
    const failed = program.exited.then(({ stderr }) => Promise.reject(new Error(`nginx ended: ${stderr}`)));
    await Promise.race([this.listening(port), failed]);
    return program;
  }
}
