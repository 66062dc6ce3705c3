import { MultiBar } from 'cli-progress';
import { formatBytes, formatDuration, formatRate } from '../../units/index.ts';

/** A download at one moment. */
export interface Progress {
  readonly bytes: number;
  readonly total: number | null;
  readonly bitsPerSecond: number;
  readonly secondsLeft: number | null;
  /** Milliseconds. These two are null for a foreground download. */
  readonly queuingDelay: number | null;
  readonly yielding: boolean | null;
}

const RATE_WINDOW = 5000;

/** The rate over the last few seconds: a background download's changes too much for its average to predict anything. */
export class RateMeter {
  readonly #samples: { time: number; received: number }[] = [];

  /** Bits a second, given the total received so far. */
  sample(time: number, received: number): number {
    this.#samples.push({ time, received });
    while ((this.#samples[1]?.time ?? time) <= time - RATE_WINDOW) this.#samples.shift();
    const [first = { time, received }] = this.#samples;
    return time > first.time ? ((received - first.received) * 8000) / (time - first.time) : 0;
  }
}

function fields({ bytes, total, bitsPerSecond, secondsLeft, queuingDelay, yielding }: Progress) {
  return {
    percent: total ? `${Math.floor((bytes / total) * 100)}%` : '',
    amount: total ? `${formatBytes(bytes)} of ${formatBytes(total)}` : formatBytes(bytes),
    rate: bitsPerSecond > 0 ? formatRate(bitsPerSecond) : 'waiting',
    left: secondsLeft === null ? '' : `${formatDuration(Math.max(1, secondsLeft) * 1000)} left`,
    queue: queuingDelay === null ? '' : `queue ${queuingDelay.toFixed(queuingDelay < 9.95 ? 1 : 0)} ms`,
    state: yielding ? 'yielding' : '',
  };
}

/** For a log. */
export function progressSentence(progress: Progress): string {
  return Object.values(fields(progress)).filter(Boolean).join(', ');
}

/** For a terminal. Fields keep their places from one moment to the next; a narrow one loses the amount, then the bar. */
export function progressLine(progress: Progress, columns: number): string {
  const { percent, amount, rate, left, queue, state } = fields(progress);
  const { bytes, total, yielding } = progress;
  // The terminal's echo of Ctrl-C must fit too, or the line wraps and cannot be cleared.
  const room = columns - 3;
  const giving = yielding === null ? [] : [queue.padEnd(12), state.padEnd(8)];
  if (!total) return [amount.padStart(7), rate.padStart(11), ...giving].join('  ').slice(0, room);
  const figures = [...(columns >= 100 ? [amount.padStart(18)] : []), rate.padStart(11), left.padStart(16), ...giving];
  const width = Math.min(40, room - figures.join('  ').length - 8);
  if (width < 8) return [percent, rate, left, state, queue].filter(Boolean).join('  ').slice(0, room);
  const bar = '='.repeat(Math.floor((bytes / total) * width)).padEnd(width);
  return `${percent.padStart(4)} [${bar}] ${figures.join('  ')}`;
}

/** One line on stderr that is redrawn in place. It leaves the cursor and wrapping alone, so a kill spoils nothing. */
export class ProgressBar {
  #bars: MultiBar | undefined;
  #line = '';

  show(progress: Progress): void {
    this.#line = progressLine(progress, process.stderr.columns || 80);
    if (this.#bars) return;
    this.#bars = new MultiBar({
      format: () => this.#line,
      linewrap: true,
      clearOnComplete: true,
      forceRedraw: true,
      fps: 4,
      gracefulExit: false,
    });
    this.#bars.create(1, 0);
  }

  clear(): void {
    this.#bars?.stop();
    this.#bars = undefined;
  }
}
