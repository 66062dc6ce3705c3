import { Random } from '../random.ts';
import { DELAY_STEP } from './recording.ts';

export const MODEL_NAMES = ['wifi', 'cellular', 'satellite'] as const;
export type ModelName = (typeof MODEL_NAMES)[number];

/** Times are milliseconds. docs/simulator.md names the recordings that these figures are fitted to. */
interface Model {
  /** The standard deviation of the rate's logarithm, and the time in which it forgets where it was. */
  readonly swing: number;
  readonly memory: number;
  /** The mean time between bursts. */
  readonly gap: number;
  /** Pauses, in which nothing is sent: the mean time between them, and their mean length. */
  readonly pauseEvery: number;
  readonly pause: number;
}

const MODELS: Record<ModelName, Model> = {
  wifi: { swing: 0.15, memory: 4000, gap: 3, pauseEvery: 1500, pause: 30 },
  cellular: { swing: 0.55, memory: 2500, gap: 2, pauseEvery: 450, pause: 40 },
  satellite: { swing: 0.2, memory: 6000, gap: 3, pauseEvery: 15_000, pause: 70 },
};

/** After this long a model starts over. */
const LENGTH = 120_000;
/** A terminal turns to another satellite this often, which changes the route. */
const HANDOVER = 15_000;

function exponential(random: Random, mean: number): number {
  return -mean * Math.log(1 - random.fraction());
}

function normal(random: Random): number {
  return Math.sqrt(exponential(random, 2)) * Math.cos(2 * Math.PI * random.fraction());
}

/** The lines of a rate file for such a link, with this mean rate in bits a second. */
export function modelRates(name: ModelName, rate: number, seed: number): number[] {
  const { swing, memory, gap, pauseEvery, pause } = MODELS[name];
  const random = new Random(seed, 'rate model');
  const bursts: { time: number; total: number }[] = [];
  let [level, total] = [0, 0];
  for (let time = 0; time < LENGTH; ) {
    const step = exponential(random, gap);
    const kept = Math.exp(-step / memory);
    level = kept * level + swing * Math.sqrt(1 - kept ** 2) * normal(random);
    total += step * Math.exp(level);
    time += step + (random.chance(step / pauseEvery) ? (pause + exponential(random, pause)) / 2 : 0);
    bursts.push({ time: Math.ceil(time), total });
  }
  const scale = (rate * LENGTH) / 8000 / 1500 / total;
  const times: number[] = [];
  for (const burst of bursts) while (times.length < burst.total * scale) times.push(burst.time);
  return times;
}

/** The lines of a delay file: for a satellite, a route that each handover changes, a spike at each, and scatter. */
export function modelDelays(name: ModelName, seed: number): number[] {
  if (name !== 'satellite') return [];
  const random = new Random(seed, 'delay model');
  let route = 0;
  return Array.from({ length: LENGTH / DELAY_STEP }, (_, line) => {
    const sinceHandover = (line * DELAY_STEP + HANDOVER / 2) % HANDOVER;
    if (sinceHandover === 0) route = random.integer(0, 3);
    return route + random.integer(0, 4) + Math.max(0, 25 - sinceHandover / 2);
  });
}
