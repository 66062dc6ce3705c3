import { destination, type Logger, pino } from 'pino';
import type { LogFlags } from './flags.ts';

/** Logs on stderr: JSON lines for a file or a pipe, and short text for a terminal. */
export function createLogger({ logLevel }: LogFlags): Logger {
  const options = { level: logLevel, base: null, formatters: { level: (level: string) => ({ level }) } };
  return pino(options, process.stderr.isTTY ? { write: writeAsText } : destination({ fd: 2, sync: true }));
}

function writeAsText(line: string): void {
  const { time, level, msg, ...fields } = JSON.parse(line);
  const details = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`);
  // The line may hold a progress bar, which redraws itself below.
  process.stderr.write(`\r\x1b[K${new Date(time).toTimeString().slice(0, 8)} ${level} ${msg}${details.join('')}\n`);
}
