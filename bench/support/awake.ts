import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { availableParallelism } from 'node:os';
import { isTimeStolen } from './stolen-time.ts';

const LONGEST_RUN = 3 * 3600_000;
/** Ends with its parent, whose end closes the pipe. */
const SPIN = `
process.stdin.on('end', process.exit).resume();
(function spin() {
  for (const until = performance.now() + 100; performance.now() < until; );
  if (performance.now() < ${LONGEST_RUN}) setImmediate(spin);
})();`;

/**
 * On a shared host, keeps every processor from halting until this process ends. One that halts can wait 10 ms or more
 * for its hypervisor, which a benchmark would take for network delay. Any other work displaces these loops at once.
 */
export function keepProcessorsAwake(): void {
  if (!isTimeStolen()) return;
  for (let count = 0; count < availableParallelism(); count++) {
    const child = spawn('chrt', ['--idle', '0', process.execPath, '-e', SPIN], { stdio: ['pipe', 'ignore', 'ignore'] });
    child.on('error', () => console.warn('Without chrt (util-linux) processors may sleep, and wake late.')).unref();
    (child.stdin as Socket).unref();
  }
}
