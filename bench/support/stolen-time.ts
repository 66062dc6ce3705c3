import { readFileSync } from 'node:fs';
import { sum } from './statistics.ts';

/** From user to steal, over all processors (proc_stat(5)). */
function ticks(): { total: number; stolen: number } {
  const fields = readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  return { total: sum(fields), stolen: fields.at(-1) ?? 0 };
}

/** Returns a function that tells what share of the time since then a hypervisor has given to other machines. */
export function watchStolenTime(): () => number {
  const before = ticks();
  return () => {
    const { total, stolen } = ticks();
    return (stolen - before.stolen) / (total - before.total);
  };
}

/** Whether a hypervisor has ever kept this machine waiting. */
export function isTimeStolen(): boolean {
  return ticks().stolen > 0;
}
