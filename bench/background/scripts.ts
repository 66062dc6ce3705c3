import { setTimeout as sleep } from 'node:timers/promises';
import { type EmulatorStats, meanQueuingDelay } from '#dist/testbed/index';
import { median } from '../support/statistics.ts';
import type { Case, Way } from './cases.ts';
import { capacity } from './links.ts';
import { PORTS, type Site } from './site.ts';

/** What one run measured. Rates are parts of the link's capacity at the time; times are milliseconds. */
export interface Figures {
  /** The download, alone or beside the pages. */
  use: number;
  queue: number;
  /** With the download first, and with the rival first. */
  rival?: number[];
  share?: number[];
  /** From the rival's end to the end of the first second with 80% of `use`; null if the run ended first. */
  back?: number | null;
  /** The median time of a page, and the part of the link that pages took. */
  page?: number;
  pageUse?: number;
  latePieces?: number;
  /** The 99th percentile of how late the emulator delivered packets. */
  lateness: number;
}

// Milliseconds from the start of the recording.
const ALONE = [4000, 23_000] as const;
const FIRST_RIVAL = [23_000, 41_000] as const;
const SECOND_RIVAL = [48_000, 68_000] as const;
/** The download that comes second starts this long after its rival. */
const LATECOMER = 3000;
/** Shares count from this long after both have started. */
const GRACE = 5000;
const PAGE = { bytes: 500_000, every: 1500, count: 13 };
const VIDEO = { from: 24_000, piece: 4000, count: 6 };
const READING_INTERVAL = 250;

/** Plays one case, and reads the emulator's counters as it goes. */
export class Run {
  readonly #site: Site;
  readonly #subject: Case;
  readonly #way: Way;
  readonly #readings: { time: number; stats: EmulatorStats }[] = [];
  #began = 0;

  constructor(site: Site, subject: Case, way: Way) {
    this.#site = site;
    this.#subject = subject;
    this.#way = way;
  }

  async play(): Promise<Figures> {
    await this.#site.open();
    const { script } = this.#subject;
    // The pages' control is the idle link.
    const stop = script === 'people' && this.#way === 'ordinary' ? () => {} : await this.#site.startFirst(this.#way);
    this.#began = performance.now();
    const more = await {
      alone: () => this.#until(ALONE[1]),
      rival: () => this.#rivals(stop),
      people: () => this.#people(),
    }[script]();
    if (this.#site.failure) throw this.#site.failure;
    const queue = meanQueuingDelay(this.#at(ALONE[1]).stats.down, this.#at(ALONE[0]).stats.down);
    return { use: this.#use('download', ...ALONE), queue, ...more, lateness: this.#at(Infinity).stats.lateness.p99 };
  }

  async #rivals(stopDownload: () => void): Promise<Partial<Figures>> {
    // The rival's control is the same rival alone.
    const control = this.#way === 'ordinary';
    await this.#until(FIRST_RIVAL[0]);
    if (control) stopDownload();
    if (control) await sleep(1000);
    const stopRival = this.#site.startRival();
    await this.#until(FIRST_RIVAL[1]);
    stopRival();
    await this.#until(SECOND_RIVAL[0] - 1000);
    stopDownload();
    await this.#until(SECOND_RIVAL[0]);
    this.#site.startRival();
    await this.#until(SECOND_RIVAL[0] + LATECOMER);
    if (!control) this.#site.startDownload(this.#way);
    await this.#until(SECOND_RIVAL[1]);

    const spans = [
      [FIRST_RIVAL[0] + GRACE, FIRST_RIVAL[1]],
      [SECOND_RIVAL[0] + LATECOMER + GRACE, SECOND_RIVAL[1]],
    ] as const;
    const enough = 0.8 * this.#use('download', ...ALONE);
    const back = this.#readings.find(
      ({ time }) =>
        time >= FIRST_RIVAL[1] + 1000 && time < SECOND_RIVAL[0] && this.#use('download', time - 1000, time) >= enough,
    );
    return {
      rival: spans.map(([from, to]) => this.#use('others', from, to)),
      share: spans.map(([from, to]) => 1 / (1 + this.#use('others', from, to) / this.#use('download', from, to))),
      back: back ? back.time - FIRST_RIVAL[1] : null,
    };
  }

  async #people(): Promise<Partial<Figures>> {
    const fetchEach = async (from: number, every: number, count: number, bytes: number) => {
      const times: Promise<number>[] = [];
      for (let index = 0; index < count; index++) {
        await this.#until(from + index * every);
        times.push(this.#site.fetch(bytes));
      }
      await this.#until(from + count * every);
      return Promise.all(times);
    };
    const pages = await fetchEach(ALONE[0], PAGE.every, PAGE.count, PAGE.bytes);
    const half = capacity(this.#subject.link, VIDEO.from, VIDEO.from + VIDEO.count * VIDEO.piece) / VIDEO.count / 2;
    const pieces = await fetchEach(VIDEO.from, VIDEO.piece, VIDEO.count, half);
    const latePieces = pieces.filter((time) => time > VIDEO.piece).length;
    return { page: median(pages), pageUse: this.#use('others', ...ALONE), latePieces };
  }

  async #until(moment: number): Promise<undefined> {
    for (let now = performance.now() - this.#began; now < moment; ) {
      await sleep(Math.min(READING_INTERVAL, moment - now + 1));
      const stats = await this.#site.bed.stats();
      now = performance.now() - this.#began;
      this.#readings.push({ time: now, stats });
    }
  }

  /** The reading nearest to this moment. */
  #at(moment: number): { time: number; stats: EmulatorStats } {
    return this.#readings.reduce((best, each) => (moment > (best.time + each.time) / 2 ? each : best));
  }

  #use(who: keyof typeof PORTS, start: number, end: number): number {
    const [from, to] = [this.#at(start), this.#at(end)];
    const bytes = (to.stats.delivered[PORTS[who]] ?? 0) - (from.stats.delivered[PORTS[who]] ?? 0);
    return bytes / capacity(this.#subject.link, from.time, to.time);
  }
}
