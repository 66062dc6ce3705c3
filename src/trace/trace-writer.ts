import type { Connection } from '../tcp/connection.ts';
import type { ConnectionEvent } from '../tcp/events.ts';
import type { IpAddress } from '../wire/address.ts';
import {
  type ConnectionIntroduction,
  type ForeignRecord,
  type Note,
  TRACE_FORMAT,
  TRACE_VERSION,
  type TraceHeader,
} from './format.ts';
import type { OutputFile } from './output-file.ts';

/** Writes a trace: a header, then one JSON object a line. */
export class TraceWriter {
  readonly #file: OutputFile;
  /** The fields that name each connection that has been introduced, ready as JSON. */
  readonly #names = new WeakMap<Connection, string>();

  constructor(file: OutputFile, startedAt: number | undefined) {
    this.#file = file;
    const header: TraceHeader = { format: TRACE_FORMAT, version: TRACE_VERSION };
    if (startedAt !== undefined) header.startedAt = new Date(startedAt).toISOString();
    file.appendText(`${JSON.stringify(header)}\n`);
  }

  event(time: number, host: string, connection: Connection, event: ConnectionEvent): void {
    if (!this.#file.isOpen) return;
    let name = this.#names.get(connection);
    if (name === undefined) {
      name = `"host":${JSON.stringify(host)},"conn":${connection.id},`;
      this.#names.set(connection, name);
      this.#write(time, name, introduce(connection));
    }
    this.#write(time, name, withShortTimes(event));
  }

  note(time: number, note: (Note & { host?: string }) | ForeignRecord): void {
    if (this.#file.isOpen) this.#write(time, '', note.type === 'rledbat' ? withShortTimes(note) : note);
  }

  #write(time: number, name: string, fields: object): void {
    this.#file.appendText(`{"time":${toMicrosecond(time)},${name}${JSON.stringify(fields).slice(1)}\n`);
  }
}

function introduce(connection: Connection): ConnectionIntroduction {
  const { congestionControl, lossDetection, reduction } = connection.settings;
  return {
    type: 'connection',
    local: endpoint(connection.localAddress, connection.localPort),
    remote: endpoint(connection.remoteAddress, connection.remotePort),
    congestionControl: typeof congestionControl === 'string' ? congestionControl : 'custom',
    lossDetection,
    reduction,
  };
}

function endpoint(address: IpAddress, port: number): string {
  return address.family === 6 ? `[${address}]:${port}` : `${address}:${port}`;
}

function toMicrosecond(milliseconds: number): number {
  return Math.round(milliseconds * 1000) / 1000;
}

/** Differences of clock readings print with 17 digits. A JSON replacer would do this at several times the cost. */
function withShortTimes(event: ConnectionEvent): ConnectionEvent {
  if (event.type === 'ack') {
    return { ...event, rtt: event.rtt && toMicrosecond(event.rtt), srtt: toMicrosecond(event.srtt) };
  }
  if (event.type !== 'rledbat') return event;
  return {
    ...event,
    queuingDelay: event.queuingDelay && toMicrosecond(event.queuingDelay),
    baseRtt: event.baseRtt && toMicrosecond(event.baseRtt),
    target: toMicrosecond(event.target),
  };
}
