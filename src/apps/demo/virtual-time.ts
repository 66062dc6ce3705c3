import { record } from '../../sim/record.ts';
import { simulateWatched, type Watchers } from '../../sim/simulate.ts';
import * as script from './script.ts';

function download(background: boolean, watchers: Watchers): script.Download {
  const flows = [
    { name: 'Download', bytes: script.FILE_SIZE, receiver: { background } },
    { name: 'Foreground', start: script.RIVAL_START, stop: script.RIVAL_STOP },
  ];
  const scenario = { path: script.PATH, duration: script.TIME_LIMIT, sampleInterval: script.SAMPLE_INTERVAL, flows };
  const [flow, rival] = simulateWatched(scenario, watchers).flows;
  if (flow === undefined || rival === undefined) throw new Error('The simulator has lost a flow.');
  let bits = 0;
  const samples = flow.samples.map(({ time, rate, queuingDelay }, index) => {
    bits += (rate * (time - (flow.samples[index - 1]?.time ?? 0))) / 1000;
    return { time, rate, queuingDelay, rivalRate: rival.samples[index]?.rate ?? 0, bytes: Math.round(bits / 8) };
  });
  return { samples, duration: flow.end, intact: flow.outcome === 'completed' };
}

/** The same script in the simulator, with this stack at both ends. It needs no privilege. */
export async function playInVirtualTime({ pcap, trace, onSample }: script.DemoOptions): Promise<script.Outcome> {
  const recording = { pcap, trace, title: `${script.TITLE} (virtual time)`, captureAt: 'client' } as const;
  const background = await record(recording, (watchers) => download(true, watchers));
  for (const sample of background.samples) onSample(sample);
  return { background, ordinary: download(false, {}), disturbed: false };
}
