import { type FlowOptions, type FlowResult, type Scenario, simulate } from '../../../src/sim/index.ts';
import { BbrModel } from './bbr-model.ts';

export const PATH = { rate: 10e6, rtt: 40, buffer: 100 };
export const BACKGROUND: FlowOptions = { receiver: { background: true } };
export const CUBIC: FlowOptions = { client: 'laptop', server: 'other' };
export const BBR: FlowOptions = { ...CUBIC, sender: { congestionControl: () => new BbrModel() } };
export const BBR3: FlowOptions = { ...CUBIC, sender: { congestionControl: 'bbr' } };
export const RIVALS = [
  ['CUBIC', CUBIC],
  ['BBR version 1', BBR],
  ['BBR version 3', BBR3],
] as const;

/** A flow's means between two times, in seconds. `use` is its part of what the link can carry. */
export function during(flow: FlowResult | undefined, from: number, to: number, rate = PATH.rate) {
  const samples = flow?.samples.filter(({ time }) => time > from * 1000 && time <= to * 1000) ?? [];
  const mean = (values: number[]) => values.reduce((sum, value) => sum + value) / values.length;
  return {
    use: mean(samples.map((sample) => sample.rate)) / (rate * (1448 / 1500)),
    queue: mean(samples.map((sample) => sample.queuingDelay)),
    leastWindow: Math.min(...samples.map((sample) => sample.rlwnd ?? Infinity)),
  };
}

export function run(seconds: number, flows: FlowOptions[], rest: Partial<Scenario> = {}) {
  return simulate({ duration: seconds * 1000, path: PATH, flows, ...rest }).flows;
}
