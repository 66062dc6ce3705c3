import { readFile, stat } from 'node:fs/promises';
import { codeOf } from '../../link/errors.ts';
import type { PathOptions } from '../../sim/path/options.ts';
import type { FlowOptions, Scenario } from '../../sim/scenario.ts';
import { parseScenario } from '../../sim/scenario-file.ts';
import { scenarios } from '../../sim/scenarios.ts';
import { resolvePath, resolveScenario, ScenarioError } from '../../sim/schema.ts';
import { FileError } from '../../trace/file-error.ts';
import { parseDuration, parseSize } from '../../units/index.ts';
import { Failure, parseFlag } from '../shared/failure.ts';
import { tcpOptions, wholeNumber } from '../shared/settings.ts';
import { flagFor, PATH_FLAGS, type SimFlags } from './flags.ts';

const LARGEST_FILE = 10_000_000;

/** The scenario that the command line asks for. Its quantities stay as they were written, units and all. */
export async function chooseScenario(name: string, flags: SimFlags): Promise<Scenario> {
  const base = await load(name);
  const path = overrule(base.path, flags);
  const flows = flowsFor(base.flows, flags);
  parseFlag('--duration', flags.duration, parseDuration);
  const scenario: Scenario = {
    ...base,
    ...defined({
      seed: parseFlag('--seed', flags.seed, wholeNumber(0, Number.MAX_SAFE_INTEGER)),
      duration: flags.duration,
      family: flags.ipv6 ? 6 : undefined,
    } as const),
    path,
    flows,
  };
  resolveScenario(scenario);
  if (JSON.stringify([path, flows]) === JSON.stringify([base.path, base.flows])) return scenario;
  // The description may no longer be true.
  return { ...scenario, description: [name, ...typedFlags(flags)].join(' ') };
}

/** The flags that shape the run, as they were given. */
export function typedFlags({ json, show, pcap, trace, report, ...flags }: SimFlags): string[] {
  return Object.entries(flags).flatMap(([name, value]) => {
    if (typeof value === 'string') return `${flagFor(name)} ${value}`;
    if (!value) return flagFor(`no-${name}`);
    // The other switches are on until they are given.
    return name === 'background' || name === 'ipv6' ? flagFor(name) : [];
  });
}

async function load(name: string): Promise<Scenario> {
  const known = Object.entries(scenarios).find(([each]) => each === name);
  if (known) return known[1];
  let content: Buffer;
  try {
    if ((await stat(name)).size > LARGEST_FILE) throw new Error('it is far too large for a scenario');
    content = await readFile(name);
  } catch (cause) {
    if (codeOf(cause) !== 'ENOENT') throw new FileError(`Cannot read the scenario ${name}`, cause);
    throw new Failure(
      'usage',
      `There is no scenario or file called "${name}"; "ebbtcp sim --list" names the scenarios.`,
    );
  }
  return parseScenario(content, name);
}

function defined<T extends object>(values: T): Partial<T> {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as Partial<T>;
}

function pair(example: string): (text: string) => [string, string] {
  return (text) => {
    const [first, second, ...rest] = text.split(',').map((each) => each.trim());
    if (first && second && rest.length === 0) return [first, second];
    throw new RangeError(`${JSON.stringify(text)} will not do; give two values, like ${example}.`);
  };
}

function overrule(base: PathOptions, flags: SimFlags): PathOptions {
  const policer = parseFlag('--policer', flags.policer, pair('10mbit,100kB'));
  const outage = parseFlag('--outage', flags.outage, (text) => {
    const [from, to] = pair('5s,7s')(text);
    if (parseDuration(to) <= parseDuration(from)) throw new RangeError('It must end later than it begins.');
    return [from, to].map((at, index) => ({ at, outage: index === 0 }));
  });
  const given = defined({
    ...Object.fromEntries(Object.keys(PATH_FLAGS).map((name) => [name, flags[name as keyof typeof PATH_FLAGS]])),
    lossBurst: parseFlag('--loss-burst', flags.lossBurst, wholeNumber(1, 1_000_000)),
    drop: parseFlag('--drop', flags.drop, (text) => text.split(',').map(wholeNumber(0, 2 ** 32))),
    mtu: parseFlag('--mtu', flags.mtu, wholeNumber(576, 65_535)),
    policer: policer && { rate: policer[0], burst: policer[1] },
    icmp: flags.icmp ? undefined : false,
    ecn: flags.ecn === 'on' || undefined,
  });
  try {
    // A model may take its rate from the scenario.
    resolvePath({ rate: '1 Mbit/s', ...given }, 'file');
  } catch (cause) {
    if (!(cause instanceof ScenarioError)) throw cause;
    throw new Failure('usage', `${flagFor(String(cause.field[0]))}: ${cause.problem}`, { cause });
  }
  const replaced = new Set([...Object.keys(given), ...(flags.rtt === undefined ? [] : ['delay'])]);
  const down = base.down && Object.fromEntries(Object.entries(base.down).filter(([name]) => !replaced.has(name)));
  return {
    ...(flags.rtt === undefined ? base : defined({ ...base, delay: undefined })),
    ...given,
    ...(down && { down }),
    ...(outage && { changes: [...(base.changes ?? []), ...outage] }),
  };
}

function flowsFor(base: readonly FlowOptions[], flags: SimFlags): FlowOptions[] {
  const count = parseFlag('--flows', flags.flows, wholeNumber(1, 10_000));
  parseFlag('--bytes', flags.bytes, parseSize);
  const options = tcpOptions(flags);
  // A switch that was not turned off on the command line is left to the scenario.
  const tcp: Record<string, unknown> = Object.fromEntries(
    Object.entries(defined(options)).filter(([name, value]) => value !== true || name === 'ecn' || name === 'strict'),
  );
  if (options.userTimeout !== undefined) tcp.userTimeout = `${options.userTimeout} ms`;

  const flows = count ? Array.from({ length: count }, (_, at) => ({ ...base[0], name: `flow${at + 1}` })) : base;
  return flows.map((flow, index) => {
    const sender = { ...flow.sender, ...tcp };
    const receiver = { ...flow.receiver, ...tcp };
    if (flags.background && index === 0) receiver.background ||= true;
    const unlessEmpty = (settings: object) => (Object.keys(settings).length > 0 ? settings : undefined);
    return {
      ...flow,
      ...defined({ bytes: flags.bytes, sender: unlessEmpty(sender), receiver: unlessEmpty(receiver) }),
    };
  });
}
