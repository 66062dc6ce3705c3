import { TRACE_FORMAT, TRACE_VERSION, type TraceHeader, type TraceRecord } from './format.ts';

/** The only error that the parsers throw. */
export class TraceError extends Error {
  readonly code = 'ERR_INVALID_TRACE';
}

type Fields = Record<string, unknown>;

interface Rule {
  readonly expected: string;
  test(value: unknown): boolean;
}

const isObject = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isNumber = (value: unknown) => typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER;

const number: Rule = { expected: 'a number', test: isNumber };
const flag: Rule = { expected: 'true or false', test: (value) => typeof value === 'boolean' };
/** Also for reasons, kinds and states, so that a new one needs no new version. */
const text: Rule = { expected: 'text', test: (value) => typeof value === 'string' };
const numberOrNull: Rule = { expected: 'a number or null', test: (value) => value === null || isNumber(value) };
const edges: Rule = {
  expected: 'a list of left and right edges',
  test: (value) => Array.isArray(value) && value.length % 2 === 0 && value.every(isNumber),
};
const prr: Rule = {
  expected: 'an object with recoverFs, delivered, out and mode',
  test: (value) =>
    isObject(value) && [value.recoverFs, value.delivered, value.out].every(isNumber) && text.test(value.mode),
};

function optional(rule: Rule): Rule {
  return { expected: rule.expected, test: (value) => value === undefined || rule.test(value) };
}

type RulesFor<T> = Record<Exclude<keyof T, 'type' | 'time' | 'host' | 'conn'>, Rule>;

/** Typed so that an event cannot gain a field, nor the trace a type of record, without a rule here. */
type Schema<Records extends { type: string }> = { [T in Records as T['type']]: RulesFor<T> };

const CONNECTION_RECORDS: Schema<Extract<TraceRecord, { conn: number }>> = {
  connection: { local: text, remote: text, congestionControl: text, lossDetection: text, reduction: text },
  state: { state: text, error: optional(text) },
  negotiated: { mss: number, sack: flag, timestamps: flag, windowScaling: flag, ecn: flag },
  send: { seq: number, length: number },
  retransmit: { seq: number, length: number, reason: text },
  ack: {
    ack: number,
    sack: edges,
    dsack: flag,
    window: number,
    cwnd: number,
    ssthresh: numberOrNull,
    inflight: number,
    rtt: numberOrNull,
    srtt: number,
    prr: optional(prr),
  },
  'episode-start': { kind: text, cwnd: number, ssthresh: number },
  'episode-end': { kind: text, cwnd: number },
  undo: { reason: text, cwnd: number },
  bbr: { state: text, bandwidth: number, pacingRate: number, minRtt: numberOrNull },
  reordering: { window: number },
  probe: { kind: text },
  mss: { mss: number, cause: text },
  receive: { seq: number, length: number, rcvNxt: number, duplicate: flag, ce: flag },
  window: { window: number },
  rledbat: {
    phase: text,
    rlwnd: number,
    queuingDelay: numberOrNull,
    baseRtt: numberOrNull,
    target: number,
    yielding: flag,
    fallback: optional(text),
  },
};

const NOTES: Schema<Exclude<TraceRecord, { conn: number }>> = {
  title: { text },
  name: { port: number, text },
  label: { text },
  queue: { name: text, bytes: number, delay: optional(number) },
  rate: { flow: text, bitsPerSecond: number },
  drop: { reason: text },
};

function withCommonRules(schema: Record<string, Record<string, Rule>>, common: Record<string, Rule>) {
  return Object.entries(schema).map(([type, rules]) => [type, Object.entries({ ...common, ...rules })] as const);
}

const RULES = new Map([
  ...withCommonRules(CONNECTION_RECORDS, { time: number, host: text, conn: number }),
  ...withCommonRules(NOTES, {
    time: number,
    host: optional(text),
    conn: { expected: 'absent', test: (v) => v === undefined },
  }),
]);

/** Parses the first line of a trace. */
export function parseHeader(line: string): TraceHeader {
  const fields = parseJson(line);
  if (!isObject(fields) || fields.format !== TRACE_FORMAT) {
    throw new TraceError(
      `this is not how a trace starts. Give a file that --trace wrote, with its first line, {"format":"${TRACE_FORMAT}",...}.`,
    );
  }
  const { version } = fields;
  if (typeof version === 'number' && version > TRACE_VERSION) {
    throw new TraceError(
      `the trace has version ${version}, and this ebbtcp reads version ${TRACE_VERSION}. Use a newer ebbtcp.`,
    );
  }
  check(fields, 'version', { expected: `${TRACE_VERSION}`, test: (value) => value === TRACE_VERSION });
  check(fields, 'startedAt', optional(text));
  return fields as unknown as TraceHeader;
}

/** Parses any later line. Returns undefined for a type of record that this version does not know. */
export function parseRecord(line: string): TraceRecord | undefined {
  const fields = parseJson(line);
  if (!isObject(fields)) throw new TraceError(`${quote(line)} is not a JSON object. Mend or delete the line.`);
  if (fields.format === TRACE_FORMAT) {
    throw new TraceError('a second trace starts here. Keep each trace in a file of its own.');
  }
  check(fields, 'type', text);
  const rules = RULES.get(fields.type as string);
  if (rules === undefined) return undefined;
  for (const [name, rule] of rules) check(fields, name, rule);
  return fields as TraceRecord;
}

/** Whether the line could be what a writer left when it was killed. */
export function isCutShort(line: string): boolean {
  return /^\s*[{\0]/.test(line) && parseJson(line) === undefined;
}

function parseJson(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

function check(fields: Fields, name: string, rule: Rule): void {
  const value = fields[name];
  if (rule.test(value)) return;
  const fault = value === undefined ? 'is missing' : `must be ${rule.expected}, not ${describe(value)}`;
  throw new TraceError(`"${name}" ${fault}. Mend or delete the line.`);
}

function describe(value: unknown): string {
  if (typeof value === 'string') return `the text ${quote(value)}`;
  if (Array.isArray(value)) return `this list of ${value.length}`;
  return isObject(value) ? 'this object' : String(value);
}

/** Short, and without control characters, since it goes to a terminal. */
function quote(value: string): string {
  return `'${value.slice(0, 60).replace(/\p{C}/gu, '?')}${value.length > 60 ? '…' : ''}'`;
}
