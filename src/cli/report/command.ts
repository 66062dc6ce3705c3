import { dirname, join, parse } from 'node:path';
import { writeReport } from '../../trace/report/index.ts';
import type { ReportFlags } from './flags.ts';

export async function run(traces: [string, ...string[]], flags: ReportFlags): Promise<void> {
  const output = flags.output ?? pageFor(traces);
  await writeReport(traces, output, (trace, warning) => process.stderr.write(`ebbtcp: ${trace}: ${warning}\n`));
  process.stdout.write(`Wrote ${output}\n`);
}

/** `a.html` or `a-vs-b.html`, beside the first trace unless that is a pipe such as /dev/stdin. */
function pageFor(traces: [string, ...string[]]): string {
  const directory = /^\/(dev|proc)\/(?!shm\/)/.test(traces[0]) ? '.' : dirname(traces[0]);
  return join(directory, `${traces.map((trace) => parse(trace).name).join('-vs-')}.html`);
}
