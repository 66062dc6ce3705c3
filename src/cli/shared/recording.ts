import { accessSync, constants, existsSync, statSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { FileError } from '../../trace/file-error.ts';
import { Failure } from './failure.ts';
import type { RecordingFlags } from './flags.ts';

export interface RecordingPaths {
  readonly pcap: string | undefined;
  readonly trace: string | undefined;
  /** A temporary folder that holds the trace, if only a report was asked for. */
  readonly scratch: string | undefined;
}

/** Gives `work` the files to record to. Once it has closed them, draws the report if one was asked for. */
export async function withRecording<T>(flags: RecordingFlags, work: (paths: RecordingPaths) => Promise<T>): Promise<T> {
  const { pcap, report } = flags;
  if (report === undefined) return work({ pcap, trace: flags.trace, scratch: undefined });
  checkReportPath(flags);
  const { writeReport } = await import('../../trace/report/index.ts');
  const scratch = flags.trace === undefined ? await mkdtemp(join(tmpdir(), 'ebbtcp-')) : undefined;
  const trace = flags.trace ?? join(scratch ?? '', 'trace');
  try {
    const result = await work({ pcap, trace, scratch });
    await writeReport([trace], report);
    return result;
  } finally {
    if (scratch) await rm(scratch, { recursive: true, force: true });
  }
}

/** The report is written last, and a long download must not end in finding that it cannot be. */
export function checkReportPath({ report, pcap, trace, output }: RecordingFlags & { output?: string }): void {
  if (report === undefined) return;
  if (report === '') throw new Failure('usage', '--report is empty; name a file, or leave it out.');
  for (const [flag, path] of Object.entries({ '--pcap': pcap, '--trace': trace, '-o': output })) {
    if (path === undefined || resolve(path) !== resolve(report)) continue;
    throw new Failure('usage', `--report would overwrite the file of ${flag}; give each a name of its own.`);
  }
  if (trace !== undefined && existsSync(trace) && !statSync(trace).isFile()) {
    throw new Failure('usage', `--report cannot read the trace back from ${trace}; give --trace an ordinary file.`);
  }
  try {
    const existing = statSync(report, { throwIfNoEntry: false });
    if (existing?.isDirectory() || report.endsWith('/')) throw Object.assign(new Error(), { code: 'EISDIR' });
    accessSync(existing ? report : dirname(report), constants.W_OK);
  } catch (cause) {
    throw new FileError(`Cannot write the report to ${report}`, cause);
  }
}
