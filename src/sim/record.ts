import { openRecorder } from '../trace/recorder.ts';
import type { Side } from './network.ts';
import type { Watchers } from './simulate.ts';

interface Recording {
  readonly pcap: string | undefined;
  readonly trace: string | undefined;
  readonly title: string;
  /** Seen at both ends, every packet would look retransmitted. */
  readonly captureAt: Side;
}

/** Gives `work` the watchers that write a capture and a trace. Throws at the end if a file could not take it all. */
export async function record<T>(
  { pcap, trace, title, captureAt }: Recording,
  work: (watchers: Watchers) => T | Promise<T>,
): Promise<T> {
  const failures: Error[] = [];
  const recorder = openRecorder({ pcap, trace, onError: (error) => failures.push(error) });
  let result: T;
  try {
    recorder.note(0, { type: 'title', text: title });
    result = await work({
      observer: (host, side) => recorder.observer(host, { capture: side === captureAt }),
      note: trace === undefined ? undefined : recorder.note,
    });
  } finally {
    await recorder.close();
  }
  if (failures[0]) throw failures[0];
  return result;
}
