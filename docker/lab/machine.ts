import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, succeeds } from './command.ts';

const BOOT_TIMEOUT = 180_000;
/** How long anything in a row may take. Generous: no row passes by being fast. */
const PATIENCE = 60_000;
const POLL_INTERVAL = 40;

export function quote(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}

/** Asks until `probe` answers with something other than undefined. */
export async function until<T>(what: string, probe: () => Promise<T | undefined>): Promise<T> {
  const deadline = performance.now() + PATIENCE;
  while (performance.now() < deadline) {
    const value = await probe();
    if (value !== undefined) return value;
    await sleep(POLL_INTERVAL);
  }
  throw new Error(`Waited ${PATIENCE / 1000} s for ${what}.`);
}

/** A container, or the guest in one, with docker/scripts/shell.sh on its standard input and output. */
export class Machine {
  readonly #name: string;
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #lines: AsyncIterator<string>;
  #turn: Promise<unknown>;
  #stderr = '';
  #alive = true;
  #removal: Promise<unknown> | undefined;
  jobs: Job[] = [];

  /** @param args For `docker run`: flags, image and command. */
  constructor(name: string, args: readonly string[]) {
    this.#name = name;
    const flags = ['--rm', '--interactive', '--log-driver=none', '--cap-drop=ALL', '--security-opt=no-new-privileges'];
    this.#child = spawn('docker', ['run', '--name', name, ...flags, ...args], { detached: true });
    // If the container has gone, the reply that does not come reports it.
    this.#child.stdin.on('error', () => {});
    this.#child.stderr.on('data', (chunk) => {
      this.#stderr = (this.#stderr + chunk).slice(-3000);
    });
    this.#lines = createInterface(this.#child.stdout)[Symbol.asyncIterator]();
    this.#turn = this.#reply(BOOT_TIMEOUT);
    this.#turn.catch(() => {});
  }

  get alive(): boolean {
    return this.#alive;
  }

  /** Runs the commands in turn, and returns their output. Throws at the first that fails. */
  async sh(...commands: string[]): Promise<string> {
    const line = commands.join(' && ');
    const reply = this.#turn.then(() => {
      this.#child.stdin.write(`${line}\n`);
      return this.#reply(PATIENCE);
    });
    this.#turn = reply;
    const { status, output } = await reply;
    if (status !== 0) throw new Error(`In ${this.#name}, \`${line}\` failed (${status}): ${output}`);
    return output;
  }

  async start(name: string, command: string): Promise<Job> {
    await this.sh(`job ${name} ${quote(command)}`);
    const job = new Job(this, name);
    this.jobs.push(job);
    return job;
  }

  /** Runs a program to its end, leaving the shell free meanwhile. */
  async run(name: string, command: string): Promise<string> {
    return (await this.start(name, command)).output();
  }

  /** Runs a shell command in one more container on this one's network, which has Docker's default capabilities. */
  async runBeside(command: string): Promise<string> {
    const image = await run(['docker', 'inspect', '--format={{.Image}}', this.#name]);
    const shell = ['timeout', String(PATIENCE / 1000), 'sh', '-c', command];
    return run(['docker', 'run', '--rm', '--log-driver=none', `--network=container:${this.#name}`, image, ...shell]);
  }

  async newRow(): Promise<void> {
    this.jobs = [];
    await this.sh('new_row');
  }

  /** A second call waits for the first: Docker would refuse it at once, with the container still on its network. */
  async remove(): Promise<void> {
    this.#alive = false;
    this.#removal ??= succeeds(['docker', 'rm', '--force', this.#name]);
    await this.#removal;
    this.#child.stdin.destroy();
    this.#child.kill();
  }

  async #reply(timeout: number): Promise<{ status: number; output: string }> {
    const timer = setTimeout(() => this.remove(), timeout);
    const lines: string[] = [];
    try {
      for (let next = await this.#lines.next(); !next.done; next = await this.#lines.next()) {
        const mark = /^@@ (\d+)$/.exec(next.value);
        if (mark) return { status: Number(mark[1]), output: lines.join('\n').trim() };
        lines.push(next.value);
      }
    } finally {
      clearTimeout(timer);
    }
    this.#alive = false;
    throw new Error(`${this.#name} has stopped or does not answer. ${this.#stderr.trim()}`);
  }
}

/** A program in the background of a machine. It ends with the row. */
export class Job {
  readonly #machine: Machine;
  readonly name: string;

  constructor(machine: Machine, name: string) {
    this.#machine = machine;
    this.name = name;
  }

  /** `status` is undefined while it runs. */
  async peek(): Promise<{ status: number | undefined; output: string }> {
    const [first, ...lines] = (await this.#machine.sh(`report ${this.name}`)).split('\n');
    return { status: first === 'running' ? undefined : Number(first), output: lines.join('\n') };
  }

  async prints(text: string): Promise<void> {
    await until(`${this.name} to print "${text}"`, async () => {
      const { status, output } = await this.peek();
      if (output.includes(text)) return true;
      if (status !== undefined) throw new Error(`${this.name} ended (${status}) before "${text}": ${output}`);
      return undefined;
    });
  }

  ended(): Promise<{ status: number; output: string }> {
    return until(`${this.name} to end`, async () => {
      const { status, output } = await this.peek();
      return status === undefined ? undefined : { status, output };
    });
  }

  /** Waits for the end. Throws unless it was a success. */
  async output(): Promise<string> {
    const { status, output } = await this.ended();
    if (status !== 0) throw new Error(`${this.name} failed (${status}): ${output}`);
    return output;
  }

  async signal(name: 'TERM' | 'HUP'): Promise<void> {
    await this.#machine.sh(`signal ${this.name} ${name}`);
  }

  async stop(): Promise<string> {
    await this.signal('TERM');
    return this.output();
  }
}

/** Agents end their output with one line of JSON. */
export function lastLine<T>(output: string): T {
  return JSON.parse(output.slice(output.lastIndexOf('\n') + 1));
}
