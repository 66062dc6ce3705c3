import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { createInterface } from 'node:readline';

/** Returns a function that waits for the program's next line of output. */
export function linesOf(child: ChildProcessWithoutNullStreams): () => Promise<string> {
  child.stderr.on('data', (text) => process.stderr.write(text));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async () => {
    const { done, value } = await lines.next();
    if (done) throw new Error(`This program ended early: ${child.spawnargs.join(' ')}`);
    return value;
  };
}
