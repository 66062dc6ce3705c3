import { download } from '../../apps/download/download.ts';
import { DownloadError } from '../../apps/download/errors.ts';
import { publicUrl } from '../../apps/download/input.ts';
import type { Target } from '../../apps/http/target.ts';
import { EXIT } from '../shared/failure.ts';
import type { Connection, Network } from '../shared/network.ts';
import { exitCodeFor, stopSignal } from '../shared/signals.ts';
import { withNetwork } from '../shared/with-network.ts';
import type { GetFlags } from './flags.ts';
import { type Plan, readPlan } from './plan.ts';
import { RateMeter } from './progress.ts';
import { createReporter, type Reporter } from './reporter.ts';

export async function run(texts: string[], flags: GetFlags): Promise<void> {
  const { urls, plan } = await readPlan(texts, flags);
  const reporter = createReporter(flags, plan.destination.kind === 'stream');
  const stop = stopSignal();
  await withNetwork(flags, async (network) => {
    network.becomeUser();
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

async function getOne(target: Target, plan: Plan, network: Network, reporter: Reporter): Promise<void> {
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
  const result = await download(target, {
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
    },
  }).finally(() => clearInterval(ticker));
  const seconds = Math.ceil(performance.now() - started) / 1000;
  const pace = { seconds, bitsPerSecond: Math.round((received * 8) / seconds) };
  reporter.report({ event: 'done', url, ...result, ...pace, connection: socket?.info() });
}
