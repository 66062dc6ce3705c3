import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { type PathOptions, scenarios } from 'ebbtcp/sim';
import { modelDelays, modelRates } from '#dist/sim/path/models';
import { readDelays, readRates } from '#dist/sim/recording-file';
import { resolvePath } from '#dist/sim/schema';

export interface Link {
  readonly name: string;
  readonly path: PathOptions<number>;
}

/** What lies around each kind of recording, by the start of its name. */
const SURROUNDINGS: Record<string, PathOptions<number>> = {
  lte: { rtt: 40, buffer: { bytes: 560_000 } },
  wifi: { rtt: 16, buffer: { bytes: 560_000 } },
  starlink: { rtt: 8, buffer: { bytes: 900_000 }, loss: 0.0001 },
};

export function steady(mbits: number, rtt: number, buffer = 2 * rtt, name = `${mbits} Mbit/s, ${rtt} ms`): Link {
  return { name, path: { rate: mbits * 1e6, rtt, buffer } };
}

/** Each `NAME.down` in the folder, with `NAME.delay` if there is one. */
export function recordedLinks(folder: string): Link[] {
  const names = readdirSync(folder).flatMap((file) => /^(.*)\.down$/.exec(file)?.[1] ?? []);
  if (names.length === 0) throw new Error(`${folder} holds no recording. Their names end in .down.`);
  return names.map((name) => {
    const around = Object.entries(SURROUNDINGS).find(([kind]) => name.startsWith(kind))?.[1];
    if (!around)
      throw new Error(`Start the name of ${name}.down with one of: ${Object.keys(SURROUNDINGS).join(', ')}.`);
    const delays = join(folder, `${name}.delay`);
    const delayFile = existsSync(delays) ? readDelays(delays) : [];
    return { name, path: { ...around, rateFile: readRates(join(folder, `${name}.down`)), delayFile } };
  });
}

export function modelledLinks(): Link[] {
  return (['cellular', 'wifi', 'satellite'] as const).map((name) => {
    const { model, rate = 0, ...around } = resolvePath(scenarios[name].path);
    return { name, path: { ...around, rateFile: modelRates(name, rate, 1), delayFile: modelDelays(name, 1) } };
  });
}

/** The bytes of TCP data that the link can carry between two times. */
export function capacity({ path: { rate = 0, rateFile } }: Link, from: number, to: number): number {
  const linesUntil = (times: readonly number[], time: number) => {
    const period = times.at(-1) ?? 1;
    return Math.floor(time / period) * times.length + times.findIndex((each) => each > time % period);
  };
  const packets = rateFile ? linesUntil(rateFile, to) - linesUntil(rateFile, from) : (rate * (to - from)) / 12e6;
  return packets * 1448;
}
