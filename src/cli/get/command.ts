import { createSecureContext, type SecureContext } from 'node:tls';
import { parseDestination } from '../../apps/download/destination.ts';
import { type DownloadOptions, download } from '../../apps/download/download.ts';
import { DownloadError } from '../../apps/download/errors.ts';
import {
  parseHeaders,
  parseSha256,
  parseUrl,
  publicUrl,
  readCertificates,
  systemCertificates,
} from '../../apps/download/input.ts';
import { EXIT, Failure, parseFlag } from '../shared/failure.ts';
import type { Connection, Network } from '../shared/network.ts';
import { parseTimeout, wholeNumber } from '../shared/settings.ts';
import { exitCodeFor, stopSignal } from '../shared/signals.ts';
import { withNetwork } from '../shared/with-network.ts';
import type { GetFlags } from './flags.ts';
import { noteGarbage } from './garbage.ts';
import { RateMeter } from './progress.ts';
import { createReporter, type Reporter } from './reporter.ts';

type Plan = Omit<DownloadOptions, 'connect'>;

export async function run(texts: string[], flags: GetFlags): Promise<void> {
  const { urls, plan } = readArguments(texts, flags);
  const reporter = createReporter(flags, plan.destination.kind === 'stream');
  const stop = stopSignal();
  await withNetwork(flags, async (network) => {
    network.becomeUser(64);
    const signal = AbortSignal.any([stop, network.linkLost]);
    for (const url of urls) {
      const fail = (message: string, exitCode: number) => {
        reporter.report({ event: 'error', url: publicUrl(url), message, exitCode });
        process.exitCode ||= exitCode;
      };
      try {
        await getOne(url, { ...plan, signal }, network, reporter);
      } catch (error) {
        if (stop.aborted) {
          process.exitCode = 0;
          const remedy =
            plan.destination.kind === 'stream' ? 'the output is incomplete' : 'run the same command again to resume';
          return fail(`Stopped; ${remedy}.`, exitCodeFor(stop.reason));
        }
        if (signal.aborted) return fail(signal.reason.message, EXIT.host);
        if (!(error instanceof DownloadError)) throw error;
        fail(error.message, EXIT[error.kind]);
        // What follows a gap in a stream would be of no use.
        if (plan.destination.kind === 'stream') return;
      }
    }
  });
}

function readArguments(texts: string[], flags: GetFlags): { urls: URL[]; plan: Plan } {
  if (flags.output === '') throw new Failure('usage', '-o is empty; name a file or a folder, or leave it out.');
  const destination = parseDestination(flags.output);
  if (texts.length > 1 && destination.kind === 'file') {
    throw new Failure('usage', 'Several URLs cannot go to one file; give -o a folder, or quote a URL that has spaces.');
  }
  if (texts.length > 1 && flags.sha256 !== undefined) {
    throw new Failure('usage', '--sha256 is the sum of one file; get each URL with a command of its own.');
  }
  try {
    const ca = flags.cacert === undefined ? undefined : readCertificates(flags.cacert);
    let context: SecureContext | undefined;
    const plan: Plan = {
      destination,
      force: flags.force,
      hash: flags.json,
      sha256: flags.sha256 === undefined ? undefined : parseSha256(flags.sha256),
      headers: parseHeaders(flags.header ?? []),
      retries: parseFlag('--retries', flags.retries, wholeNumber(0, 1_000_000)),
      timeout: parseFlag('--timeout', flags.timeout, parseTimeout),
      secureContext: () => (context ??= createSecureContext({ ca: ca ?? systemCertificates() })),
    };
    return { urls: texts.map(parseUrl), plan };
  } catch (error) {
    throw error instanceof DownloadError ? new Failure(error.kind, error.message) : error;
  }
}

async function getOne(target: URL, plan: Plan, network: Network, reporter: Reporter): Promise<void> {
  const url = publicUrl(target);
  const started = performance.now();
  const meter = new RateMeter();
  let socket: Connection | undefined;
  let position: { bytes: number; total: number | null } | undefined;
  let received = 0;

  const ticker = setInterval(() => {
    if (!position) return;
    const { bytes, total } = position;
    const bitsPerSecond = Math.round(meter.sample(performance.now(), received));
    const secondsLeft = total !== null && bitsPerSecond > 0 ? Math.ceil(((total - bytes) * 8) / bitsPerSecond) : null;
    const { queuingDelay = null, yielding = null } = socket?.info().background ?? {};
    reporter.report({ event: 'progress', url, bytes, total, bitsPerSecond, secondsLeft, queuingDelay, yielding });
  }, reporter.interval);

  reporter.report({ event: 'start', url, ...network.way });
  const { path, bytes, sha256 } = await download(target, {
    ...plan,
    connect(options) {
      const opening = network.connect(options).once('connect', () => {
        socket = opening;
      });
      return opening;
    },
    onNotice: (message) => reporter.report({ event: 'notice', url, message }),
    onProgress(bytes, total, fresh) {
      if (!position) meter.sample(performance.now(), 0);
      position = { bytes, total };
      received += fresh;
      noteGarbage(fresh);
    },
  }).finally(() => clearInterval(ticker));
  const seconds = Math.ceil(performance.now() - started) / 1000;
  const pace = { seconds, bitsPerSecond: Math.round((received * 8) / seconds) };
  const verified = plan.sha256 !== undefined;
  reporter.report({ event: 'done', url, path, bytes, ...pace, sha256, verified, connection: socket?.info() });
}
