// `node --import ebbtcp/register app.js` puts an unchanged program on the stack.
import { isMainThread } from 'node:worker_threads';
import { reportFailure } from '../cli/shared/failure.ts';
import { createStack } from '../net/create-stack.ts';
import { runtimeOf } from '../net/stack.ts';
import { takeOver } from '../net/take-over.ts';
import { optionsFrom } from './options.ts';

/** Worker threads and forked processes inherit `--import`. Many use no network, and a TUN device has one owner. */
const isHelper = !isMainThread || process.channel !== undefined;

try {
  const options = optionsFrom(process.env.EBBTCP_OPTIONS ?? '');
  // The files are the main program's.
  const stack = await createStack(isHelper ? { ...options, pcap: undefined, trace: undefined } : options);
  stack.on('warning', (warning) => process.emitWarning(warning));
  takeOver(runtimeOf(stack));
} catch (error) {
  if (isHelper) takeOver(error as Error);
  else process.exit(reportFailure(error));
}
