import { setTimeout as sleep } from 'node:timers/promises';
import { formatBytes, formatDuration } from '../../units/index.ts';
import { DownloadError, interruption } from './errors.ts';
import type { Goal } from './goal.ts';
import { type Content, contentOf, isOtherDownload, isSameFile, judge, validatorOf } from './identity.ts';
import { publicUrl } from './input.ts';
import { type RequestOptions, type Response, request, statusError } from './request.ts';
import type { Identity } from './resume-file.ts';
import type { Sink } from './sink.ts';

export interface TransferOptions extends RequestOptions {
  /** How many attempts in a row may fail without getting further. */
  readonly retries: number;
  /** The wait before the first retry, which doubles with each that follows. Default 1 s. */
  readonly backoff?: number;
  readonly onNotice?: (message: string) => void;
  /** `size` counts the bytes held, of which `fresh` came just now. */
  readonly onProgress?: (size: number, total: number | null, fresh: number) => void;
}

const MAX_BACKOFF = 30_000;
const MAX_RETRY_AFTER = 600_000;

/** What came of one response: the file is `whole`, there is `more` to ask for, or the bytes held are `stale`. */
type Outcome = 'whole' | 'more' | 'stale';

/** The attempts that it takes to get a whole file into a sink. */
export class Transfer {
  readonly #goal: Goal;
  readonly #sink: Sink;
  readonly #options: TransferOptions;
  #contacted = false;
  #found: string | undefined;
  /** The bytes held were joined from responses that no validator showed to be of one version. */
  #spliced = false;
  #startedOverForSum = false;

  constructor(goal: Goal, sink: Sink, options: TransferOptions) {
    this.#goal = goal;
    this.#sink = sink;
    this.#options = options;
  }

  /** Returns the file's path if it proves to be there already. */
  async run(): Promise<string | undefined> {
    const { retries, backoff = 1000, signal, onNotice } = this.#options;
    const sink = this.#sink;
    let furthest = sink.held.size;
    let failures = 0;
    for (;;) {
      try {
        await this.#attempt();
        return this.#found;
      } catch (error) {
        signal?.throwIfAborted();
        if (!(error instanceof DownloadError) || !error.retry) throw error;
        // Only new ground counts as progress, or a server that always breaks off at the same byte would loop us.
        if (sink.held.size > furthest) failures = 0;
        furthest = Math.max(furthest, sink.held.size);
        const { onlyAfterContact, notBefore = 0 } = error.retry;
        if (failures >= retries || (onlyAfterContact && !this.#contacted) || notBefore > MAX_RETRY_AFTER) throw error;
        const wait = Math.max(notBefore, Math.min(backoff * 2 ** failures++, MAX_BACKOFF));
        onNotice?.(`${error.problem}; retry ${failures} of ${retries} in ${formatDuration(wait)}.`);
        await sleep(wait, undefined, { signal });
      }
    }
  }

  async #attempt(): Promise<void> {
    const { url, checksummed } = this.#goal;
    for (let outcome: Outcome = 'more'; outcome !== 'whole'; ) {
      const { size, tail } = this.#sink.held;
      const range = outcome === 'stale' ? {} : this.#range(size - tail.length);
      const response = await request(url, { range, checksummed }, this.#options);
      this.#contacted = true;
      try {
        outcome = await this.#take(response, 'range' in range);
      } finally {
        response.close();
      }
      if (outcome === 'whole' && !this.#found) outcome = await this.#review(response);
      // A server may send less of a range than was asked for (RFC 9110 §15.3.7); then we ask for the rest.
      if (outcome === 'more' && (this.#sink.held.size <= size || response.status !== 206)) {
        throw interruption(`${response.url.host} sent only ${formatBytes(this.#sink.held.size)} of the file`);
      }
    }
  }

  /** With a checksum there is no If-Range, since validators that differ by mirror would forbid every resumption. */
  #range(from: number): Record<string, string> {
    const { identity, held } = this.#sink;
    if (!identity || held.size === 0) return {};
    const range = `bytes=${from}-`;
    if (this.#goal.checksummed) return { range };
    const validator = identity.url === publicUrl(this.#goal.url) && validatorOf(identity);
    return validator ? { range, 'if-range': validator } : {};
  }

  async #take(response: Response, ranged: boolean): Promise<Outcome> {
    const { status } = response;
    const { identity } = this.#sink;
    const content = contentOf(response, publicUrl(this.#goal.url));
    if (ranged && identity) {
      // A server that ignores Range still has the rest, and the bytes held need not be given up for it.
      const again = this.#goal.checksummed && identity.length !== null && content?.identity.length === identity.length;
      if (content && (status === 206 || again)) return this.#continue(response, identity, content);
      if (status === 206 || status === 416) return 'stale';
    }
    if (content?.start !== 0) throw statusError(response);
    return this.#begin(response, content.identity);
  }

  async #begin(response: Response, identity: Identity): Promise<Outcome> {
    const [sink, goal] = [this.#sink, this.#goal];
    const { onNotice } = this.#options;
    const before = sink.spared ?? (sink.held.size > 0 ? sink.identity : undefined);
    const verdict = before ? judge(before, identity, goal.checksummed) : 'file';
    if (verdict === 'other') throw this.#notTheFile(response, identity);
    goal.learnName(response);
    this.#found = await goal.find(identity, response.body());
    if (this.#found) return 'whole';
    await sink.restart(identity, verdict === 'unproven');
    this.#spliced = false;
    if (before && before.url !== identity.url) onNotice?.(`${sink.name} is from another URL; starting over.`);
    else if (before) onNotice?.('The file has changed, or the server cannot resume it; starting over.');
    if (response.length === 'close' && identity.length === null && !goal.checksummed) {
      onNotice?.(`${response.url.host} gives no length, so only --sha256 could show that the file is whole.`);
    }
    return this.#receive(response, 0);
  }

  /** None of the response is used unless it carries on from the bytes held. */
  async #continue(response: Response, before: Identity, { identity, start }: Content): Promise<Outcome> {
    const [sink, goal] = [this.#sink, this.#goal];
    const { size, tail } = sink.held;
    if (start > size - tail.length || !isSameFile(before, identity, goal.checksummed)) return 'stale';
    goal.learnName(response);
    this.#found = await goal.find(identity, undefined);
    if (this.#found) return 'whole';
    return this.#receive(response, start, () => {
      this.#spliced ||= validatorOf(before) === null || validatorOf(before) !== validatorOf(identity);
      sink.identity = { ...before, url: identity.url, length: identity.length ?? before.length };
      this.#options.onNotice?.(`Resuming at ${formatBytes(size)}.`);
    });
  }

  /** Stores a body that starts at byte `start` of the file, once it has repeated the last bytes held. */
  async #receive(response: Response, start: number, onJoined?: () => void): Promise<Outcome> {
    const sink = this.#sink;
    const { onProgress } = this.#options;
    const { size, tail } = sink.held;
    const total = () => sink.identity?.length ?? null;
    let position = start;
    onProgress?.(size, total(), 0);
    for await (const bytes of response.body()) {
      const repeated = Math.max(0, Math.min(bytes.length, size - position));
      const overlap = Math.min(repeated, position + repeated - (size - tail.length));
      position += bytes.length;
      if (overlap > 0) {
        const end = tail.length - Math.max(0, size - position);
        if (bytes.compare(tail, end - overlap, end, repeated - overlap, repeated) !== 0) return 'stale';
        if (position >= size) onJoined?.();
      }
      if (position > (total() ?? Infinity)) {
        throw new DownloadError('http', `${response.url.host} sent more than the file's length`, 'try another source');
      }
      if (repeated < bytes.length) await sink.write(bytes.subarray(repeated));
      onProgress?.(sink.held.size, total(), bytes.length);
    }
    if (position < size) return 'stale';
    return position === (total() ?? position) ? 'whole' : 'more';
  }

  /** The last word on a file that seems whole. */
  async #review(response: Response): Promise<Outcome> {
    const { identity, spared, held } = this.#sink;
    const { sum } = this.#goal;
    if (sum) {
      // The start may be from an older version of the file, which deserves one download from the first byte.
      if (held.sha256 === sum || !this.#spliced || this.#startedOverForSum || !this.#goal.path) return 'whole';
      this.#startedOverForSum = true;
      return 'stale';
    }
    if (!spared || !identity || isOtherDownload(spared, identity)) return 'whole';
    await this.#sink.endTrial();
    throw this.#notTheFile(response, { ...identity, length: held.size });
  }

  #notTheFile({ url }: Response, { type, length }: Identity): DownloadError {
    const what = [type?.replace(/[^ -~]/g, '?'), length !== null && formatBytes(length)].filter(Boolean).join(', ');
    const problem = `${url.host} now answers with something else${what && ` (${what})`} than the file that was begun`;
    const startOver = this.#goal.path ? `delete ${this.#sink.name}` : 'start again';
    const remedy = `run the same command again once the network lets you through, or ${startOver} if the file has changed`;
    return new DownloadError('http', problem, remedy, {});
  }
}
