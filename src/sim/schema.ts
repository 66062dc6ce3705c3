import { z } from 'zod';
import { DEFAULT_SETTINGS, resolveSettings, type TcpOptions } from '../tcp/options.ts';
import { parseDuration, parsePercent, parseRate, parseSize } from '../units/index.ts';
import { MODEL_NAMES } from './path/models.ts';
import type { PathOptions } from './path/options.ts';
import { readDelays, readRates } from './recording-file.ts';
import { DEFAULT_DURATION, DEFAULT_SAMPLE_INTERVAL, flowName, type Scenario } from './scenario.ts';

/** In a program a number counts base units. In a file it could mean anything, so there it must have its unit. */
type Source = 'program' | 'file';

const FASTEST_MODEL = 1e9;
const MOST_SAMPLES = 5_000_000;
const BOOLEANS = new Map(Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }));

/** Where in a scenario something is wrong, and what. */
export class ScenarioError extends Error {
  readonly code = 'ERR_INVALID_ARG_VALUE';
  readonly field: readonly PropertyKey[];
  readonly problem: string;

  constructor(field: readonly PropertyKey[], problem: string) {
    super(field.length === 0 ? problem : `${z.core.toDotPath(field)}: ${problem}`);
    this.field = field;
    this.problem = problem;
  }
}

/** A field that is read by a function which throws. */
function parsed<T>(read: (value: unknown) => T) {
  return z.unknown().transform((value, context) => {
    try {
      if (value === undefined || value === null) throw new Error('A value is missing.');
      return read(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: error instanceof Error ? error.message : String(error) });
      return z.NEVER;
    }
  });
}

function shown(value: unknown): string {
  return typeof value === 'number' ? String(value) : JSON.stringify(value);
}

/** Reads `"4"` as a number, and `yes` or `off` as a boolean. */
function unquoted(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  return /^\s*-?\d+(\.\d+)?\s*$/.test(value) ? Number(value) : (BOOLEANS.get(value.toLowerCase()) ?? value);
}

function whole(least: number, most = Number.MAX_SAFE_INTEGER) {
  return parsed((value) => {
    const number = unquoted(value);
    if (typeof number === 'number' && Number.isInteger(number) && number >= least && number <= most) return number;
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new Error(`${shown(value)} is not a whole number ${range}.`);
  });
}

function choice<const Names extends readonly string[]>(names: Names) {
  return z.enum(names, { error: ({ input }) => `${shown(input)} is not one of: ${names.join(', ')}.` });
}

function fields<Shape extends z.ZodRawShape>(shape: Shape) {
  const known = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `There is no such setting. Here there are: ${known}.`
        : `Settings are expected here, out of: ${known}.`,
  });
}

function build(source: Source) {
  const read = (parse: (text: string) => number, value: unknown): number => {
    if (typeof value !== 'number' || source === 'file') return parse(typeof value === 'string' ? value : shown(value));
    if (value >= 0) return value;
    throw new Error(`${value} is not a number of 0 or more.`);
  };
  const quantity = (parse: (text: string) => number) => parsed((value) => read(parse, value));
  const positive = (parse: (text: string) => number) => quantity(parse).refine((n) => n > 0, 'It must be more than 0.');
  const time = quantity(parseDuration).refine(Number.isFinite, 'It must be finite.');
  const rate = positive(parseRate);
  const size = quantity(parseSize).refine(Number.isSafeInteger, 'It must be a whole number of bytes.');
  const chance = quantity(parsePercent).refine((n) => n <= 1, 'It must be a fraction up to 1, or text such as "2%".');
  const word = z.unknown().transform(unquoted);
  const flag = word.pipe(z.boolean('It must be true or false.'));
  const mtu = whole(576, 65_535);

  const buffer = parsed((value) => {
    if (typeof value === 'object' && value !== null && 'bytes' in value) return { bytes: read(parseSize, value.bytes) };
    const text = typeof value === 'string' ? value.trim() : '';
    if (/\d\s*m$/.test(text)) throw new Error(`"${text}" could be minutes or megabytes. Write it like 100ms or 1MB.`);
    if (/(b|bytes?|\d\s*[kmgt]i?)$/i.test(text)) return { bytes: parseSize(text) };
    try {
      return read(parseDuration, value);
    } catch (cause) {
      throw new Error(`${shown(value)} is neither a time nor a size. Write it like 100ms or 64kB.`, { cause });
    }
  });
  const policer = fields({
    rate,
    burst: size.refine((bytes) => bytes >= 1500, 'A burst below 1500 bytes would pass no full packet.'),
  });
  const lane = fields({
    rate,
    rateFile: parsed(readRates),
    delay: time,
    delayFile: parsed(readDelays),
    model: z
      .preprocess((value) => (value === false ? null : value), choice(MODEL_NAMES).nullable())
      .transform((m) => m ?? false),
    jitter: time,
    buffer,
    queue: choice(['drop-tail', 'codel', 'fq_codel', 'pie']),
    ecn: flag,
    markAbove: time,
    policer: z.preprocess((value) => (value === false ? null : value), policer.nullable()).transform((p) => p ?? false),
    loss: chance,
    lossBurst: word.pipe(z.number().min(1)),
    drop: z.array(whole(0)),
    reorder: chance,
    reorderDelay: time,
    duplicate: chance,
    corrupt: chance,
    mtu,
    icmp: flag,
    outage: flag,
  }).partial();
  const settings = { ...lane.shape, rtt: time.optional(), down: lane.optional(), up: lane.optional() };
  const oneDelay = (path: { rtt?: number; delay?: number }) => path.rtt === undefined || path.delay === undefined;
  const twoDelays = { path: ['delay'], error: 'Give either rtt or delay, which is half of it.' };
  const change = fields({ at: time, ...settings }).refine(oneDelay, twoDelays);
  const path = fields({ ...settings, changes: z.array(change).optional() })
    .refine(oneDelay, twoDelays)
    .refine(({ model, rate, down }) => !(down?.model ?? model) || (down?.rate ?? rate ?? Infinity) <= FASTEST_MODEL, {
      path: ['model'],
      error: 'A model needs a mean rate of at most 1 Gbit/s: give a rate.',
    });

  const background = parsed((given) => {
    const value = unquoted(given);
    const hasTarget = typeof value === 'object' && value !== null && 'target' in value;
    const options = hasTarget ? { ...value, target: read(parseDuration, value.target) } : value;
    return resolveSettings({ background: options as TcpOptions['background'] }).background;
  });
  const tcp = fields({
    ...Object.fromEntries(Object.keys(DEFAULT_SETTINGS).map((name) => [name, word])),
    background,
    maxSendBuffer: size,
    maxReceiveBuffer: size,
    userTimeout: time,
  })
    .partial()
    .transform((options): unknown => options)
    .pipe(parsed((options) => resolveSettings(options as TcpOptions)));

  const name = z.string().min(1);
  const flow = fields({
    name,
    direction: choice(['down', 'up']),
    start: time,
    stop: time,
    bytes: size,
    repeat: whole(1),
    pause: time,
    writeRate: rate,
    readRate: rate,
    sender: tcp,
    receiver: tcp,
    changes: z.array(fields({ at: time, background })),
    client: name,
    server: name,
  }).partial();
  const host = fields({
    mtu,
    clockSkew: word.pipe(z.number().min(-100_000).max(100_000)),
    stalls: z.array(fields({ at: time, duration: time })),
  }).partial();
  const interval = time.refine((n) => n >= 1, 'It must be at least 1 ms.');
  const scenario = fields({
    description: z
      .string()
      .nullish()
      .transform((text) => text ?? undefined),
    seed: whole(0).optional(),
    duration: interval.optional(),
    sampleInterval: interval.optional(),
    family: word.pipe(z.literal([4, 6])).optional(),
    path,
    flows: z.array(flow, 'A list of flows is expected here.').min(1, 'At least one flow is needed.').max(10_000),
    hosts: z.record(z.string(), host).optional(),
  });
  return { path, scenario };
}

const schemas: Partial<Record<Source, ReturnType<typeof build>>> = {};

function schemasFor(source: Source): ReturnType<typeof build> {
  schemas[source] ??= build(source);
  return schemas[source];
}

function check<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const stray = issue?.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : [];
  throw new ScenarioError([...(issue?.path ?? []), ...stray], issue?.message.replace(/(?<!\.)$/, '.') ?? 'Invalid.');
}

/** Checks a path, and turns its quantities into numbers. */
export function resolvePath(path: unknown, source: Source = 'program'): PathOptions<number> {
  return check(schemasFor(source).path, path);
}

/** Checks a scenario, and turns its quantities into numbers. */
export function resolveScenario(input: unknown, source: Source = 'program'): Scenario<number> {
  const scenario: Scenario<number> = check(schemasFor(source).scenario, input);
  checkFlows(scenario);
  checkHosts(scenario);
  const { duration = DEFAULT_DURATION, sampleInterval = DEFAULT_SAMPLE_INTERVAL, flows } = scenario;
  if ((duration / sampleInterval) * flows.length > MOST_SAMPLES) {
    throw new ScenarioError(['duration'], 'That makes too many samples to keep: shorten it, or raise sampleInterval.');
  }
  return scenario;
}

function checkFlows({ flows }: Scenario<number>): void {
  const names = new Set<string>();
  for (const [index, flow] of flows.entries()) {
    const fail = (field: string, problem: string) => new ScenarioError(['flows', index, field], problem);
    const name = flowName(flow, index);
    if (names.has(name)) throw fail('name', `Another flow is called "${name}" too.`);
    names.add(name);
    if (flow.stop !== undefined && flow.stop <= (flow.start ?? 0)) throw fail('stop', 'It must be later than start.');
    if (flow.repeat !== undefined && !flow.bytes) throw fail('repeat', 'It needs bytes, the size of each response.');
    if (flow.pause !== undefined && !flow.repeat) throw fail('pause', 'It needs repeat, the number of responses.');
    if (flow.sender?.background) throw fail('sender', 'It is the receiver that gives way: move background there.');
  }
}

function checkHosts({ flows, hosts = {}, family, path }: Scenario<number>): void {
  const clients = new Set(flows.map((flow) => flow.client ?? 'client'));
  const servers = new Set(flows.map((flow) => flow.server ?? 'server'));
  const twice = [...clients].find((name) => servers.has(name));
  if (twice !== undefined)
    throw new ScenarioError(['flows'], `The host "${twice}" cannot be at both ends of the path.`);
  const stray = Object.keys(hosts).find((name) => !clients.has(name) && !servers.has(name));
  if (stray !== undefined) {
    throw new ScenarioError(
      ['hosts', stray],
      `No flow uses this host. They use: ${[...clients, ...servers].join(', ')}.`,
    );
  }
  const links = [path, ...(path.changes ?? [])].flatMap((settings) => [settings, settings.down, settings.up]);
  if (family === 6 && [...links, ...Object.values(hosts)].some((link) => (link?.mtu ?? 1280) < 1280)) {
    throw new ScenarioError(['family'], 'IPv6 needs every mtu to be at least 1280.');
  }
}
