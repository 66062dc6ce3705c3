import { stat, writeFile } from 'node:fs/promises';
import { FileError } from '../file-error.ts';
import { readTrace } from '../reader.ts';
import { renderPage } from './html.ts';
import type { Run } from './model.ts';
import { RunBuilder } from './run-builder.ts';

/**
 * Draws one trace, or two side by side, as one HTML page that needs no network.
 * @param onWarning Told what was left out of a trace. The page says so too.
 */
export async function writeReport(
  tracePaths: readonly string[],
  htmlPath: string,
  onWarning?: (tracePath: string, warning: string) => void,
): Promise<void> {
  const runs: Run[] = [];
  for (const path of tracePaths) {
    if (await isSameFile(path, htmlPath)) {
      const error = new TypeError(`The report would overwrite the trace ${path}. Give it another name.`);
      throw Object.assign(error, { code: 'ERR_INVALID_ARG_VALUE' });
    }
    const builder = new RunBuilder();
    const run = builder.build(path, await readTrace(path, (record) => builder.add(record)));
    for (const warning of run.warnings) onWarning?.(path, warning);
    runs.push(run);
  }
  const page = await renderPage(runs);
  try {
    await writeFile(htmlPath, page);
  } catch (cause) {
    throw new FileError(`Cannot write the report to ${htmlPath}`, cause);
  }
}

async function isSameFile(...paths: [string, string]): Promise<boolean> {
  const [a, b] = await Promise.all(paths.map((path) => stat(path).catch(() => undefined)));
  return a?.isFile() === true && a.dev === b?.dev && a.ino === b.ino;
}
