import type { ConnectionEvent } from '../tcp/events.ts';

export const TRACE_FORMAT = 'ebbtcp-trace';

/** Rises when a field is removed or changes its meaning. New fields and new types of record keep the version. */
export const TRACE_VERSION = 1;

/** The first line of a trace. */
export interface TraceHeader {
  format: typeof TRACE_FORMAT;
  version: number;
  /** The moment of time 0, in ISO 8601. A simulation has none. */
  startedAt?: string;
}

/** What is known of a run from outside its connections. */
export type Note =
  /** Names the run in a report. */
  | { type: 'title'; text: string }
  /** Names the connections that have this port at either end. */
  | { type: 'name'; port: number; text: string }
  /** Marks a moment, such as a rival's start. */
  | { type: 'label'; text: string }
  /** A bottleneck's queue: its depth, and the milliseconds that a packet waits in it. */
  | { type: 'queue'; name: string; bytes: number; delay?: number }
  /** The rate, since its last such note, of a flow that is not traced: a kernel's, say. */
  | { type: 'rate'; flow: string; bitsPerSecond: number }
  | { type: 'drop'; reason: string };

/** Comes before a connection's first event. */
export interface ConnectionIntroduction {
  type: 'connection';
  /** Address and port. */
  local: string;
  remote: string;
  congestionControl: string;
  lossDetection: string;
  reduction: string;
}

/** `conn` is unique within its host. */
export type ConnectionRecord = { time: number; host: string; conn: number } & (
  | ConnectionIntroduction
  | ConnectionEvent
);

/** A record of a connection that no stack carries, such as a kernel socket's. */
export type ForeignRecord = { host: string; conn: number } & (ConnectionIntroduction | ConnectionEvent);

export type NoteRecord = { time: number; host?: string } & Note;

/** Each line after the first. Times are milliseconds, sizes bytes. */
export type TraceRecord = ConnectionRecord | NoteRecord;
