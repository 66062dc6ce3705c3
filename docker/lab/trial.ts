import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { TcpOptions } from 'ebbtcp';
import type { TraceRecord } from '#dist/trace/format';
import type { LinkPlan, StackPlan } from '../agents/open-stack.ts';
import type { RouterPlan, RouterReport } from '../agents/router.ts';
import type { Addresses } from './addresses.ts';
import { type Counts, countEvents, KERNEL_COUNTERS, parseKernelCounters } from './evidence.ts';
import type { Setting } from './factors.ts';
import { type Job, lastLine, type Machine, quote, until } from './machine.ts';
import { asFlags } from './mechanisms.ts';
import type { Machines } from './topology.ts';

/** Three accounts of one row: ebbtcp's, the router's and the peer's. */
export interface Evidence {
  readonly trace: readonly TraceRecord[];
  readonly events: Counts;
  readonly wire: RouterReport;
  readonly peer: Counts;
  readonly routerKernel: Counts;
}

const CAPTURE = '/tmp/row/capture.pcapng';
const TRACE = '/tmp/row/trace.jsonl';

/** One row on one kernel: what the row drives the machines with, and where its checks are recorded. */
export class Trial {
  readonly setting: Setting;
  readonly subject: Machine;
  readonly peer: Machine;
  /** Not used by any row shortly before, whose connections may linger. */
  readonly port: number;
  readonly failures: string[] = [];
  checks = 0;
  readonly #router: Machine;
  readonly #addresses: Addresses;
  readonly #overrides: TcpOptions;
  #path: { job: Job; before: [Counts, Counts] } | undefined;
  #ebbtcp: Job | undefined;
  #evidence: Evidence | undefined;

  constructor(machines: Machines, addresses: Addresses, setting: Setting, port: number, overrides: TcpOptions) {
    this.subject = machines.subject;
    this.peer = machines.peer;
    this.#router = machines.router;
    this.#addresses = addresses;
    this.setting = setting;
    this.port = port;
    this.#overrides = overrides;
  }

  get peerAddress(): string {
    return this.#addresses.of('peer', this.setting.family);
  }

  get stackAddress(): string {
    const host = ({ tun: 'tunStack', host: 'subjectKernel', own: 'ownAddress' } as const)[this.setting.link];
    return this.#addresses.of(host, this.setting.family);
  }

  /** Whether `--off rledbat` was given. */
  get foreground(): boolean {
    return this.#overrides.background === false;
  }

  /** @param claim What should be so, such as "a tail loss probe was sent". */
  check(claim: string, holds: boolean, found?: unknown): void {
    this.checks++;
    if (!holds) this.failures.push(`Not so: ${claim}${found === undefined ? '' : ` (found ${JSON.stringify(found)})`}`);
  }

  equal(what: string, actual: unknown, expected: unknown): void {
    this.check(
      `${what} is ${JSON.stringify(expected)}`,
      JSON.stringify(actual) === JSON.stringify(expected),
      actual ?? null,
    );
  }

  async startPath(plan: Omit<RouterPlan, 'peerAddress'>): Promise<Job> {
    const job = await this.#router.start('router', agent('router', { ...plan, peerAddress: this.peerAddress }));
    this.#path = { job, before: await this.#kernelCounters() };
    await job.prints('ready');
    return job;
  }

  /** Starts one of docker/agents/ on ebbtcp. */
  async startAgent(name: string, plan: object, options: TcpOptions = {}): Promise<Job> {
    const tcp = { ecn: true, ...options, ...this.#overrides };
    const stack: StackPlan = { link: this.#link(), tcp, pcap: CAPTURE, trace: TRACE };
    const whole = { ...stack, peerAddress: this.peerAddress, port: this.port, ...plan };
    this.#ebbtcp = await this.subject.start('ebbtcp', agent(name, whole));
    return this.#ebbtcp;
  }

  /** Starts the `ebbtcp` command, with the flags for the row's link. */
  async startCommand(command: 'serve' | 'get', args: string): Promise<Job> {
    const link = this.#link();
    const flags = [`--pcap=${CAPTURE}`, `--trace=${TRACE}`, ...asFlags(command, { ecn: true, ...this.#overrides })];
    if (link.kind === 'tun') flags.push('--tun=ebb0', `--host-address=${link.hostAddress}`, `--mtu=${link.mtu}`);
    else flags.push('--interface=eth0');
    if (link.kind !== 'host') flags.push(`--address=${link.address}`);
    if (link.kind === 'own') flags.push(`--gateway=${link.gateway}`);
    this.#ebbtcp = await this.subject.start('ebbtcp', `exec ebbtcp ${command} ${args} ${flags.join(' ')}`);
    return this.#ebbtcp;
  }

  /** Starts a server on the peer, and waits until it listens. */
  async startServer(name: string, command: string, port = this.port): Promise<Job> {
    const job = await this.peer.start(name, command);
    await until(`${name} to listen`, async () => {
      if (await this.peer.sh(`ss -Hltn sport = :${port}`)) return true;
      const { status, output } = await job.peek();
      if (status !== undefined) throw new Error(`${name} ended (${status}): ${output}`);
      return undefined;
    });
    return job;
  }

  /** Lets the peer's connections close, stops ebbtcp and the path, and gathers what each saw. */
  async finish(): Promise<Evidence> {
    if (!this.#path || !this.#ebbtcp) throw new Error('A row starts the path and ebbtcp before it finishes.');
    const open = 'ss -Htn exclude time-wait exclude listening';
    await until("the peer's connections to close", async () => ((await this.peer.sh(open)) ? undefined : true));
    await this.#ebbtcp.stop();
    const wire = lastLine<RouterReport>(await this.#path.job.stop());
    const [peer, router] = await this.#kernelCounters();
    const lines = (await this.subject.sh(`cat ${TRACE}`)).split('\n');
    const trace = lines.slice(1).map((line): TraceRecord => JSON.parse(line));
    const [peerBefore, routerBefore] = this.#path.before;
    this.#evidence = {
      trace,
      events: countEvents(trace),
      wire,
      peer: peer.since(peerBefore),
      routerKernel: router.since(routerBefore),
    };
    return this.#evidence;
  }

  /** Saves all that can still be had: the machines may be in any state. */
  async keep(directory: string): Promise<void> {
    await mkdir(directory, { recursive: true });
    const save = (name: string, content: () => Promise<string | Buffer>) =>
      content().then(
        (data) => writeFile(join(directory, name), data),
        (error) => writeFile(join(directory, `${name}.missing`), String(error)),
      );
    await save('peer-sockets.txt', () => this.peer.sh('ss -tanimo'));
    for (const job of [this.#ebbtcp, this.#path?.job]) await job?.stop().catch(() => {});
    for (const job of [...this.subject.jobs, ...this.#router.jobs, ...this.peer.jobs]) {
      await save(`${job.name}.log`, async () => `${(await job.peek()).output}\n`);
    }
    for (const path of [CAPTURE, TRACE]) {
      await save(path.replace('/tmp/row/', ''), async () =>
        Buffer.from(await this.subject.sh(`base64 -w 65536 ${path}`), 'base64'),
      );
    }
    const summary = { version: 1, setting: this.setting, failures: this.failures, ...this.#evidence, trace: undefined };
    await writeFile(join(directory, 'row.json'), `${JSON.stringify(summary, undefined, 2)}\n`);
  }

  #kernelCounters(): Promise<[Counts, Counts]> {
    const read = async (machine: Machine) => parseKernelCounters(await machine.sh(KERNEL_COUNTERS));
    return Promise.all([read(this.peer), read(this.#router)]);
  }

  #link(): LinkPlan {
    const { link: kind, family, mtu } = this.setting;
    const addresses = this.#addresses;
    if (kind === 'host') return { kind };
    if (kind === 'tun')
      return { kind, address: this.stackAddress, hostAddress: addresses.withPrefix('tunKernel', family), mtu };
    return { kind, address: addresses.withPrefix('ownAddress', family), gateway: addresses.of('nearRouter', family) };
  }
}

function agent(name: string, plan: object): string {
  return `exec node /opt/ebbtcp/agents/${name}.js ${quote(JSON.stringify(plan))}`;
}
