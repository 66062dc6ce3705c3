import { Random } from '../random.ts';
import { RandomLoss, ScriptedLoss, TokenBucket } from './loss.ts';
import { modelDelays, modelRates } from './models.ts';
import { applyChange, type Direction, type LaneSettings, type PathSettings, PERFECT_LANE } from './options.ts';
import { Packet, PacketList } from './packet.ts';
import { Pie } from './pie.ts';
import { FairQueue, Fifo, type Queue } from './queues.ts';
import { delayAt, meanRate, RecordedRate } from './recording.ts';
import { type DropCause, emptyStats, type LaneStats } from './stats.ts';

const LINK_SETTINGS = ['rate', 'rateFile', 'delayFile', 'model'] as const;

/**
 * One direction of a path: losses, a policer, a queue, the bottleneck, and then the wire with its delay and faults.
 * It has no timer. Each call says what time it is, and the lane works out what has happened since the last.
 */
export class Lane {
  settings: LaneSettings = PERFECT_LANE;
  /** The bottleneck's mean rate, whether it is set or recorded. */
  rate = PERFECT_LANE.rate;
  onDrop: ((time: number, cause: DropCause) => void) | undefined;
  readonly #direction: Direction;
  readonly #stats = emptyStats();
  readonly #seed: number;
  #queue: Queue = new Fifo();
  #recordedRate: RecordedRate | undefined;
  #recordingStart = 0;
  #recordedDelays: readonly number[] = [];
  /** Packets in flight. Those held back are kept apart, so that adding to either list rarely needs a search. */
  readonly #wire = new PacketList();
  readonly #heldBack = new PacketList();
  #busyUntil = 0;
  #lastArrival = 0;

  readonly #pie: Pie;
  readonly #bucket = new TokenBucket();
  /** Data has draws of its own, so that with one seed any two senders lose the same packets of theirs. */
  readonly #dataLoss: RandomLoss;
  readonly #otherLoss: RandomLoss;
  #script: ScriptedLoss | undefined;
  readonly #wireFaults: Random;

  constructor(direction: Direction, seed: number) {
    this.#direction = direction;
    this.#seed = seed;
    this.#pie = new Pie(new Random(seed, `${direction} pie`));
    this.#dataLoss = new RandomLoss(new Random(seed, `${direction} data`));
    this.#otherLoss = new RandomLoss(new Random(seed, `${direction} other`));
    this.#wireFaults = new Random(seed, `${direction} wire`);
  }

  /** No packet arrives before this time. */
  get deadline(): number {
    const never = Number.POSITIVE_INFINITY;
    const inOrder = this.#wire.head?.time ?? (this.#queue.bytes > 0 ? this.#busyUntil + this.settings.delay : never);
    return Math.min(inOrder, this.#heldBack.head?.time ?? never);
  }

  change(now: number, change: PathSettings<number>): void {
    this.#serve(now);
    const before = this.settings;
    this.settings = applyChange(before, this.#direction, change);
    const { drop, queue } = this.settings;
    if (LINK_SETTINGS.some((name) => this.settings[name] !== before[name])) this.#setLink(now);
    if (queue !== before.queue) this.#setQueue(queue === 'fq_codel' ? new FairQueue() : new Fifo());
    if (drop !== before.drop) this.#script = drop.length > 0 ? new ScriptedLoss(drop) : undefined;
  }

  stats(now: number): LaneStats {
    this.#serve(now);
    return { ...this.#stats, dropped: { ...this.#stats.dropped }, queuedBytes: this.#queue.bytes };
  }

  /** Takes the packet over. */
  send(now: number, packet: Packet): void {
    this.#serve(now);
    this.#stats.packets++;
    const cause = this.#refusal(now, packet);
    if (cause !== undefined) {
      this.#drop(now, packet, cause);
      return;
    }
    packet.time = now;
    if (this.#busyUntil < now) this.#busyUntil = this.#recordedRate?.next(now) ?? now;
    const queue = this.#queue;
    queue.add(packet);
    while (queue instanceof FairQueue && queue.bytes > Math.max(this.#capacity, packet.length)) {
      const evicted = queue.evict();
      if (evicted) this.#drop(now, evicted, 'overflow');
    }
    this.#serve(now);
  }

  /** The next packet that has arrived by `now`. */
  receive(now: number): Packet | undefined {
    this.#serve(now);
    const inOrder = this.#wire.head?.time ?? Number.POSITIVE_INFINITY;
    const late = this.#heldBack.head?.time ?? Number.POSITIVE_INFINITY;
    if (Math.min(inOrder, late) > now) return undefined;
    return (late < inOrder ? this.#heldBack : this.#wire).shift();
  }

  get #capacity(): number {
    const { buffer } = this.settings;
    return typeof buffer === 'number' ? (buffer * this.rate) / 8000 : buffer.bytes;
  }

  /** A recording plays from the moment at which it is set. */
  #setLink(now: number): void {
    this.#recordingStart = now;
    const { rate, rateFile, delayFile, model } = this.settings;
    const modelled = model && this.#direction === 'down' && rateFile.length === 0 && Number.isFinite(rate);
    const times = modelled ? modelRates(model, rate, this.#seed) : rateFile;
    this.#recordedRate = times.length > 0 ? new RecordedRate(times, now) : undefined;
    this.#recordedDelays = model && delayFile.length === 0 ? modelDelays(model, this.#seed) : delayFile;
    this.rate = times.length > 0 ? meanRate(times) : rate;
    this.#busyUntil = this.#recordedRate?.next(this.#busyUntil) ?? this.#busyUntil;
  }

  #setQueue(queue: Queue): void {
    for (let packet = this.#queue.shift(); packet; packet = this.#queue.shift()) queue.add(packet);
    this.#queue = queue;
  }

  #refusal(now: number, packet: Packet): DropCause | undefined {
    const { outage, mtu, loss, lossBurst, policer, queue, ecn } = this.settings;
    if (outage) return 'outage';
    if (packet.length > mtu) return 'tooBig';
    if (this.#script?.strikes(packet)) return 'scripted';
    if (loss > 0 && (packet.dataLength > 0 ? this.#dataLoss : this.#otherLoss).strikes(loss, lossBurst)) return 'loss';
    if (policer && !this.#bucket.admits(now, packet.length, policer)) return 'policer';
    const backlog = this.#queue.bytes;
    if (queue !== 'fq_codel' && backlog > 0 && backlog + packet.length > this.#capacity) return 'overflow';
    if (queue === 'pie' && this.#pie.shouldDrop(now, backlog) && !(ecn && this.#pie.mayMark && this.#mark(packet))) {
      return 'aqm';
    }
    return undefined;
  }

  /** Puts on the wire each packet whose turn at the bottleneck has come by `now`. */
  #serve(now: number): void {
    while (this.#busyUntil <= now) {
      const packet = this.#queue.shift();
      if (packet === undefined) return;
      const { queue, ecn, markAbove, rate } = this.settings;
      const start = this.#busyUntil;
      const sojourn = start - packet.time;
      if (queue === 'pie') this.#pie.onDequeue(start, sojourn, this.#queue.bytes);
      const codel = queue === 'codel' || queue === 'fq_codel';
      if (codel && this.#queue.isOverdue(start, sojourn) && !(ecn && this.#mark(packet))) {
        this.#drop(start, packet, 'aqm');
        continue;
      }
      if (sojourn > markAbove) this.#mark(packet);
      const stats = this.#stats;
      stats.forwarded++;
      stats.forwardedBytes += packet.length;
      stats.totalQueuingDelay += sojourn;
      if (sojourn > stats.maxQueuingDelay) stats.maxQueuingDelay = sojourn;
      const sent = this.#recordedRate?.send(packet.length) ?? start + (packet.length * 8000) / rate;
      this.#busyUntil = this.#recordedRate?.next(sent) ?? sent;
      this.#launch(sent, packet);
    }
  }

  #launch(sent: number, packet: Packet): void {
    const { delay, jitter, reorder, reorderDelay, duplicate, corrupt } = this.settings;
    const random = this.#wireFaults;
    const due =
      sent +
      delay +
      delayAt(this.#recordedDelays, sent - this.#recordingStart) +
      (jitter > 0 ? random.fraction() * jitter : 0);
    this.#lastArrival = Math.max(this.#lastArrival, due);
    packet.time = this.#lastArrival;
    if (random.chance(duplicate)) {
      const copy = Packet.copyOf(packet.bytes, 0, packet.length);
      copy.time = packet.time;
      this.#wire.add(copy);
      this.#stats.duplicated++;
    }
    if (random.chance(corrupt) && packet.length > packet.ipHeaderLength) {
      // Past the IP header, so that the packet still reaches the checksum that must catch it.
      const at = random.integer(packet.ipHeaderLength, packet.length - 1);
      packet.bytes.writeUInt8(packet.bytes.readUInt8(at) ^ (1 << random.integer(0, 7)), at);
      packet.corrupted = true;
      this.#stats.corrupted++;
    }
    if (random.chance(reorder)) {
      packet.time += reorderDelay;
      this.#heldBack.add(packet);
      this.#stats.reordered++;
    } else {
      this.#wire.add(packet);
    }
  }

  #mark(packet: Packet): boolean {
    const marked = packet.mark();
    if (marked) this.#stats.marked++;
    return marked;
  }

  #drop(time: number, packet: Packet, cause: DropCause): void {
    this.onDrop?.(time, cause);
    this.#stats.dropped[cause]++;
    packet.release();
  }
}
