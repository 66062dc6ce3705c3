import type { Observer } from '../stack/environment.ts';
import type { Note } from '../trace/format.ts';
import { Flow } from './flow.ts';
import type { Machine } from './machine.ts';
import { Network, type Side } from './network.ts';
import { meanQueuingDelay } from './path/stats.ts';
import { notePath } from './path-notes.ts';
import type { SimulationResult } from './result.ts';
import { DEFAULT_DURATION, DEFAULT_SAMPLE_INTERVAL, flowName, type Scenario } from './scenario.ts';
import { resolveScenario, ScenarioError } from './schema.ts';

/** Ways to watch a run from inside the project. */
export interface Watchers {
  observer?(host: string, side: Side): Observer | undefined;
  /** Told of the path's queues and drops. */
  note?(time: number, note: Note): void;
}

const FIRST_PORT = 5001;

/** One run of a scenario, which can be advanced in steps. */
export class Simulation {
  readonly duration: number;
  readonly #network: Network;
  readonly #seed: number;
  readonly #flows: Flow[];
  #running: number;
  readonly #sample: () => void;

  constructor(input: Scenario, watchers: Watchers = {}) {
    const scenario = resolveScenario(input);
    const { seed = 1, duration = DEFAULT_DURATION, sampleInterval = DEFAULT_SAMPLE_INTERVAL } = scenario;
    const network = new Network(scenario.path, seed, scenario.family);
    const { clock, path } = network;
    this.duration = duration;
    this.#network = network;
    this.#seed = seed;

    if (watchers.note) notePath(network, scenario, watchers.note);

    const machines = new Map<string, Machine>();
    const machine = (side: Side, name: string = side) => {
      const found =
        machines.get(name) ??
        network.add(side, { ...scenario.hosts?.[name], observer: watchers.observer?.(name, side) });
      machines.set(name, found);
      return found;
    };
    this.#running = scenario.flows.length;
    this.#flows = scenario.flows.map((options, index) => {
      const limit = path[options.direction ?? 'down'].rate;
      if (Math.min(limit, options.bytes ?? limit, options.writeRate ?? limit) === Number.POSITIVE_INFINITY) {
        throw new ScenarioError(['path', 'rate'], 'A flow without end needs a bottleneck: give a rate, or its bytes.');
      }
      const [name, port] = [flowName(options, index), FIRST_PORT + index];
      watchers.note?.(0, { type: 'name', port, text: name });
      return new Flow(network, options, {
        name,
        port,
        client: machine('client', options.client),
        server: machine('server', options.server),
        onEnded: () => this.#running--,
      });
    });

    let previous = { time: 0, stats: path.stats(0) };
    this.#sample = () => {
      if (clock.now === previous.time) return;
      const stats = path.stats(clock.now);
      const queuingDelay = {
        down: meanQueuingDelay(stats.down, previous.stats.down),
        up: meanQueuingDelay(stats.up, previous.stats.up),
      };
      for (const flow of this.#flows) flow.sample(clock.now - previous.time, queuingDelay[flow.direction]);
      previous = { time: clock.now, stats };
    };
    const tick = (count: number) =>
      clock.at(count * sampleInterval, () => {
        this.#sample();
        tick(count + 1);
      });
    tick(1);
  }

  get now(): number {
    return this.#network.clock.now;
  }

  /** Runs to the end, or for so many events. Returns whether there is more to run. */
  advance(events = Number.POSITIVE_INFINITY): boolean {
    let left = events;
    const paused = this.#network.clock.run(this.duration, () => this.#running === 0 || left-- === 0);
    return paused && this.#running > 0;
  }

  result(): SimulationResult {
    this.#sample();
    return {
      seed: this.#seed,
      duration: this.now,
      flows: this.#flows.map((flow) => flow.result()),
      path: this.#network.path.stats(this.now),
    };
  }
}

export function simulateWatched(scenario: Scenario, watchers: Watchers): SimulationResult {
  const simulation = new Simulation(scenario, watchers);
  simulation.advance();
  return simulation.result();
}

/** Runs the real stack through a scenario in virtual time. Throws if the scenario is not valid. */
export function simulate(scenario: Scenario): SimulationResult {
  return simulateWatched(scenario, {});
}
