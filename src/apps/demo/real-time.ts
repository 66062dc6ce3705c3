import { createHash, randomBytes } from 'node:crypto';
import { setPriority } from 'node:os';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { addon } from '../../link/linux/addon.ts';
import { noteInTrace } from '../../net/create-stack.ts';
import { type End, meanQueuingDelay, Testbed, Transfer } from '../../testbed/index.ts';
import type { Note } from '../../trace/format.ts';
import * as script from './script.ts';

/** Milliseconds by which the emulator's packets may be late before the figures suffer. */
const MAX_LATENESS = 5;

/** Waiting for a processor looks like a queue to the download, so on a busy machine it would hold back for nobody. */
function takePriority(): void {
  try {
    setPriority(-10);
  } catch {
    // Only root may.
  }
}

/** One download on a link of its own, with the foreground flow that joins it. */
class Scene {
  readonly samples: script.Sample[] = [];
  readonly #bed: Testbed;
  readonly #client: End;
  readonly #hash = createHash('sha256');
  #bytes = 0;
  #rival: Transfer | undefined;
  #began = 0;
  #duration: number | undefined;
  #error: Error | undefined;

  constructor(bed: Testbed, client: End) {
    this.#bed = bed;
    this.#client = client;
  }

  async play(
    file: Buffer,
    sha256: string,
    options: Omit<script.DemoOptions, 'pcap' | 'trace'>,
  ): Promise<script.Download> {
    const { client, server } = await this.#bed.connect({ client: this.#client, server: 'cubic' });
    this.#began = performance.now();
    this.#note({ type: 'title', text: script.TITLE });
    this.#note({ type: 'name', port: server.localPort ?? 0, text: 'Background (ebbtcp)' });
    this.#send(file, server, client);
    await Promise.all([this.#runRival(options.signal), this.#watch(options)]);
    const intact = this.#hash.digest('hex') === sha256;
    return { samples: this.samples, duration: this.#duration ?? script.TIME_LIMIT, intact };
  }

  #send(file: Buffer, server: Duplex, client: Duplex): void {
    for (const socket of [server, client]) {
      socket.on('error', (error) => {
        this.#error ??= error;
      });
    }
    client.on('data', (chunk: Buffer) => {
      this.#hash.update(chunk);
      this.#bytes += chunk.length;
    });
    client.on('end', () => {
      this.#duration = this.#now();
    });
    server.resume().end(file);
  }

  async #runRival(signal: AbortSignal): Promise<void> {
    await sleep(script.RIVAL_START, undefined, { signal });
    const { client, server } = await this.#bed.connect({ client: 'cubic', server: 'cubic' });
    this.#rival = new Transfer(server, client);
    this.#note({ type: 'label', text: 'A foreground flow arrives' });
    await sleep(Math.max(0, script.RIVAL_STOP - this.#now()), undefined, { signal });
    this.#rival.stop();
    this.#note({ type: 'label', text: 'It leaves' });
  }

  async #watch({ signal, onSample }: Pick<script.DemoOptions, 'signal' | 'onSample'>): Promise<void> {
    let last = await this.#read();
    while (this.#duration === undefined && last.time < script.TIME_LIMIT) {
      await sleep(script.SAMPLE_INTERVAL - (this.#now() % script.SAMPLE_INTERVAL) + 1, undefined, { signal });
      if (this.#error) throw this.#error;
      const next = await this.#read();
      const perSecond = 8000 / (next.time - last.time);
      const sample = {
        time: next.time,
        bytes: next.bytes,
        rate: (next.bytes - last.bytes) * perSecond,
        rivalRate: (next.rivalBytes - last.rivalBytes) * perSecond,
        queuingDelay: meanQueuingDelay(next.queue, last.queue),
      };
      this.samples.push(sample);
      onSample(sample);
      this.#note({ type: 'rate', flow: 'Foreground (kernel CUBIC)', bitsPerSecond: sample.rivalRate });
      this.#note({ type: 'queue', name: 'Bottleneck', bytes: next.queue.queuedBytes, delay: sample.queuingDelay });
      last = next;
    }
  }

  async #read() {
    const { down } = await this.#bed.stats();
    return { time: this.#now(), bytes: this.#bytes, rivalBytes: this.#rival?.bytes ?? 0, queue: down };
  }

  #now(): number {
    return performance.now() - this.#began;
  }

  #note(note: Note): void {
    if (typeof this.#client !== 'string') noteInTrace(this.#client, note);
  }
}

/** Two private links, each with a kernel server at its far end. The process must have been isolated. */
export class RealTimeDemo {
  readonly #beds: readonly [Testbed, Testbed];

  private constructor(beds: [Testbed, Testbed]) {
    this.#beds = beds;
  }

  static async create(): Promise<RealTimeDemo> {
    // Without the addon, fail here in one sentence, rather than in the emulator's process.
    addon();
    const first = await Testbed.create({ path: script.PATH });
    try {
      // This shows early whether the kernel has CUBIC, and `ss` to confirm it.
      const { client, server } = await first.connect({ client: 'cubic', server: 'cubic' });
      for (const socket of [client, server]) socket.destroy();
      return new RealTimeDemo([first, await Testbed.create({ path: script.PATH })]);
    } catch (error) {
      await first.close();
      throw error;
    }
  }

  /** Plays once, and takes the links down. */
  async play({ pcap, trace, signal, onSample }: script.DemoOptions): Promise<script.Outcome> {
    const [ours, theirs] = this.#beds;
    const failed = new AbortController();
    const ended = AbortSignal.any([signal, failed.signal]);
    try {
      takePriority();
      const file = randomBytes(script.FILE_SIZE);
      const sha256 = createHash('sha256').update(file).digest('hex');
      const stack = await ours.client.createStack({ background: true, pcap, trace });
      const [background, ordinary] = await Promise.all([
        new Scene(ours, stack).play(file, sha256, { signal: ended, onSample }),
        new Scene(theirs, 'cubic').play(file, sha256, { signal: ended, onSample() {} }),
      ]);
      const { lateness } = await ours.stats();
      return { background, ordinary, sha256, disturbed: lateness.p99 > MAX_LATENESS };
    } finally {
      failed.abort();
      await Promise.all(this.#beds.map((bed) => bed.close()));
    }
  }
}
