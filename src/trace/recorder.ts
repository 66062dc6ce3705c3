import type { Observer } from '../stack/environment.ts';
import { invalidOption } from '../tcp/invalid-option.ts';
import type { ForeignRecord, Note } from './format.ts';
import { OutputFile } from './output-file.ts';
import { PcapngWriter } from './pcapng.ts';
import { TraceWriter } from './trace-writer.ts';

export interface RecorderOptions {
  /** Where to write the packets, as pcapng. */
  pcap?: string | undefined;
  /** Where to write the events, as JSON lines. */
  trace?: string | undefined;
  /** Milliseconds since the epoch at time 0. Leave it out for virtual time. */
  startedAt?: number | undefined;
  /** Told when a file can take no more, as on a full disk. The run goes on. By default, a process warning. */
  onError?: ((error: Error) => void) | undefined;
}

export interface Recorder {
  /**
   * Watches one host, which is one interface of the capture. Where both ends of a path are watched, turn `capture`
   * off at one of them: Wireshark takes the second sight of a packet for a retransmission.
   */
  observer(hostName: string, options?: { capture?: boolean }): Observer;
  note(time: number, note: Note | ForeignRecord): void;
  /** The files are complete as soon as this returns. It never rejects: failures go to `onError`. */
  close(): Promise<void>;
}

/** Opens the files at once. If that fails it throws, and has changed neither. */
export function openRecorder(options: RecorderOptions): Recorder {
  const files = openFiles(options);
  const capture = files.pcap && new PcapngWriter(files.pcap.begin(), options.startedAt ?? 0);
  const trace = files.trace && new TraceWriter(files.trace.begin(), options.startedAt);
  return {
    observer(host, { capture: capturing = true } = {}) {
      const observer: Observer = {};
      if (trace) {
        observer.onEvent = (time, connection, event) => trace.event(time, host, connection, event);
        observer.onDrop = (time, reason) => trace.note(time, { host, type: 'drop', reason });
      }
      if (capture && capturing) {
        const id = capture.addInterface(host);
        observer.onPacketIn = (time, buffer, start, end) => capture.inbound(id, time, buffer, start, end);
        observer.onPacketOut = (time, packet) => capture.outbound(id, time, packet);
      }
      return observer;
    },
    note: (time, note) => trace?.note(time, note),
    async close() {
      files.pcap?.close();
      files.trace?.close();
    },
  };
}

function openFiles(options: RecorderOptions): { pcap?: OutputFile; trace?: OutputFile } {
  const onError = options.onError ?? ((error) => process.emitWarning(error.message));
  const files: { pcap?: OutputFile; trace?: OutputFile } = {};
  try {
    for (const name of ['pcap', 'trace'] as const) {
      const path = options[name];
      if (path === undefined) continue;
      if (typeof path !== 'string' || path === '') throw invalidOption(name, 'the path of a file', path);
      files[name] = new OutputFile(path, name === 'pcap' ? 'capture' : 'trace', onError);
    }
    if (files.trace && files.pcap?.isSameFileAs(files.trace)) {
      throw invalidOption('trace', 'another file than the capture', options.trace);
    }
    return files;
  } catch (error) {
    files.trace?.abandon();
    files.pcap?.abandon();
    throw error;
  }
}
