import { formatBytes, formatDuration, formatRate } from '../../units/index.ts';
import { type Way, waySentence } from '../shared/network.ts';
import { type Progress, ProgressBar, progressSentence } from './progress.ts';

/** What `get` has to tell about one URL. `--json` prints these as they are. */
export type GetEvent = { readonly url: string } & (
  | ({ readonly event: 'start' } & Way)
  | ({ readonly event: 'progress' } & Progress)
  | { readonly event: 'notice'; readonly message: string }
  | { readonly event: 'error'; readonly message: string; readonly exitCode: number }
  | {
      readonly event: 'done';
      readonly path: string;
      readonly bytes: number;
      readonly seconds: number;
      readonly bitsPerSecond: number;
      readonly sha256: string | undefined;
      readonly verified: boolean;
      readonly skipped: boolean;
      readonly connection: object | undefined;
    }
);

export interface Reporter {
  /** Milliseconds between progress events. */
  readonly interval: number;
  report(event: GetEvent): void;
}

export function createReporter({ json, quiet }: { json?: boolean; quiet?: boolean }, stdoutIsData: boolean): Reporter {
  if (json) return jsonReporter(stdoutIsData ? process.stderr : process.stdout);
  if (quiet) return { interval: 60_000, report: (event) => event.event === 'error' && say(event) };
  // A bar would garble data on the same terminal.
  if (!process.stderr.isTTY || process.env.TERM === 'dumb' || (stdoutIsData && process.stdout.isTTY)) {
    return { interval: 2000, report: say };
  }
  const bar = new ProgressBar();
  return {
    interval: 250,
    report(event) {
      if (event.event === 'progress') return bar.show(event);
      bar.clear();
      say(event);
    },
  };
}

function jsonReporter(stream: NodeJS.WriteStream): Reporter {
  return {
    interval: 1000,
    report(event) {
      stream.write(`${JSON.stringify(event)}\n`);
      if (event.event === 'error' && stream !== process.stderr) say(event);
    },
  };
}

function say(event: GetEvent): void {
  process.stderr.write(`${sentence(event)}\n`);
}

function sentence(event: GetEvent): string {
  switch (event.event) {
    case 'start':
      return `Getting ${event.url}\n${waySentence(event)}`;
    case 'progress':
      return progressSentence(event);
    case 'notice':
      return event.message;
    case 'error':
      return `ebbtcp: ${event.message}`;
    case 'done': {
      const verified = event.verified ? '; SHA-256 verified' : '';
      if (event.skipped) return `${event.path} is there already${verified}.`;
      const pace = `${formatDuration(event.seconds * 1000)} at ${formatRate(event.bitsPerSecond)}`;
      return `Saved ${formatBytes(event.bytes)} to ${event.path} in ${pace}${verified}.`;
    }
  }
}
