import { type ChildProcess, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { setPriority, tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Testbed, Transfer } from '#dist/testbed/index';
import type { Case, Way } from './cases.ts';

/** The emulator counts bytes by the server's port. */
export const PORTS = { download: 81, others: 82 };
const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const SHORT_REQUEST = 300_000;
const CURL = ['curl', '-sS', '--max-time', '300'];

/** As `nobody`, if that user exists here and can read the checkout; without any capability either way. */
const UNPRIVILEGED = (() => {
  const powerless = ['--bounding-set=-all', '--inh-caps=-all'];
  const nobody = ['--reuid=65534', '--regid=65534', '--clear-groups', ...powerless];
  return ['setpriv', ...(spawnSync('setpriv', [...nobody, 'test', '-r', CLI]).status === 0 ? nobody : powerless)];
})();

function nginxConfig(folder: string): string {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${folder};`);
  return `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; sendfile on; ${temporary.join(' ')}
      server { listen ${PORTS.download}; listen ${PORTS.others}; root ${folder}; } }`;
}

/** Lets a download wait less for the programs of the cases beside it, if this user may. */
function favour({ pid }: ChildProcess): void {
  try {
    if (pid !== undefined) setPriority(pid, -15);
  } catch {}
}

/** A testbed with nginx at one end, and the programs of a case at the other. */
export class Site {
  readonly bed: Testbed;
  /** Set if a program that should have gone on has ended. */
  failure: Error | undefined;
  readonly #subject: Case;
  readonly #folder = mkdtempSync(join(tmpdir(), 'ebbtcp-bench-'));
  readonly #running = new Set<ChildProcess>();

  private constructor(bed: Testbed, subject: Case) {
    this.bed = bed;
    this.#subject = subject;
    const [file, config] = [join(this.#folder, 'big'), join(this.#folder, 'nginx.conf')];
    chmodSync(this.#folder, 0o755);
    writeFileSync(file, '');
    truncateSync(file, 50e9);
    writeFileSync(config, nginxConfig(this.#folder));
    if (subject.hardship === 'no timestamps') bed.server.namespace.sh('echo 0 > /proc/sys/net/ipv4/tcp_timestamps');
    this.#start('server', ['nginx', '-e', 'stderr', '-c', config]);
  }

  static async create(subject: Case, seed: number): Promise<Site> {
    return new Site(await Testbed.create({ path: {}, seed }), subject);
  }

  /** Starts the link's recording, and what makes the case hard. */
  async open(): Promise<void> {
    await this.bed.change(this.#subject.link.path);
    if (this.#subject.hardship !== 'upload') return;
    const { client, server } = await this.bed.connect({ client: 'cubic', server: 'cubic' });
    new Transfer(client, server);
  }

  /** Starts the recording anew at the download's first bytes, so that no program's start-up is measured. */
  async startFirst(way: Way): Promise<() => void> {
    const stop = this.startDownload(way);
    while (!this.failure && !(await this.bed.stats()).delivered[PORTS.download]) await sleep(50);
    await this.bed.change(this.#subject.link.path);
    return stop;
  }

  /** Returns the function that stops it. */
  startDownload(way: Way): () => void {
    const { sender, load, flags = [] } = this.#subject;
    const url = `http://${this.bed.server.address(sender)}:${PORTS.download}/big`;
    const curl = {
      get: [url],
      curl: [url],
      short: ['-r', `0-${SHORT_REQUEST - 1}`, '-H', 'Connection: close', `${url}?[1-100000]`],
      parallel: ['--parallel', '--parallel-immediate', '--no-progress-meter', `${url}?[1-8]`],
    }[load];
    if (way === 'ordinary') return this.#start('client', [...CURL, ...curl]);
    const command =
      load === 'get' ? ['get', '-q', '-o', '-', ...flags, url] : ['run', ...flags, '--', ...CURL, ...curl];
    return this.#start('client', [...(way === 'kernel' ? UNPRIVILEGED : []), process.execPath, CLI, ...command]);
  }

  startRival(): () => void {
    return this.#start('client', [...CURL, this.#othersUrl]);
  }

  /** The milliseconds that so many bytes take, on a new connection. */
  async fetch(bytes: number): Promise<number> {
    const range = ['-r', `0-${Math.round(bytes) - 1}`, '-o', '/dev/null', '-w', '%{time_total}', this.#othersUrl];
    const curl = this.bed.client.namespace.spawn('curl', [...CURL.slice(1), ...range]);
    const [seconds, [status]] = await Promise.all([text(curl.stdout), once(curl, 'exit')]);
    if (status !== 0) throw new Error(`curl ended with ${status}.`);
    return 1000 * Number(seconds);
  }

  async close(): Promise<void> {
    for (const child of this.#running) this.#stop(child);
    await this.bed.close();
    rmSync(this.#folder, { recursive: true });
  }

  get #othersUrl(): string {
    return `http://${this.bed.server.address(this.#subject.others)}:${PORTS.others}/big`;
  }

  #start(side: 'client' | 'server', [command = '', ...args]: string[]): () => void {
    const env = { PATH: process.env.PATH };
    const child = this.bed[side].namespace.spawn(command, args, { stdio: ['ignore', 'ignore', 'pipe'], env });
    child.stderr?.on('data', (complaint) => this.#running.has(child) && process.stderr.write(complaint));
    if (args.includes(CLI) && this.#subject.hardship !== 'busy') favour(child);
    this.#running.add(child);
    child.on('exit', (status) => {
      if (this.#running.has(child)) this.failure ??= new Error(`${command} ended early, with ${status}.`);
    });
    return () => this.#stop(child);
  }

  #stop(child: ChildProcess): void {
    this.#running.delete(child);
    child.kill();
  }
}
