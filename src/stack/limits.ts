import type { ConnectionLimits } from '../tcp/context.ts';
import { invalidOption } from '../tcp/invalid-option.ts';

/** Bounds on what peers can make a stack hold or do. docs/security.md says what happens at each. */
export interface Limits extends ConnectionLimits {
  /** Connections in every state but TIME-WAIT, not counting the half-open. */
  readonly connections: number;
  /** Incoming connections that await the last ACK of their handshake, over all listeners. */
  readonly halfOpen: number;
  /** Connections that the program has closed, and that are still finishing. */
  readonly orphans: number;
  readonly timeWait: number;
  /** Bytes of send, receive and out-of-order buffers, over all connections. */
  readonly bufferBytes: number;
  /** Bytes held for IP reassembly, bookkeeping included. */
  readonly fragmentBytes: number;
  readonly fragmentsPerPacket: number;
  /** Destinations whose path MTU is remembered. */
  readonly pathMtuEntries: number;
  /** Resets for segments that belong to no connection. */
  readonly resetsPerSecond: number;
  /** ICMP errors that the stack sends and, counted apart, echo replies. */
  readonly icmpPerSecond: number;
}

const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  connections: 262_144,
  halfOpen: 4096,
  orphans: 32_768,
  timeWait: 131_072,
  bufferBytes: 1024 * MIB,
  fragmentBytes: 4 * MIB,
  fragmentsPerPacket: 128,
  pathMtuEntries: 4096,
  resetsPerSecond: 1000,
  icmpPerSecond: 1000,
  outOfOrderRanges: 16_384,
  scoreboardRanges: 262_144,
  minimumMss: 256,
  challengeAcksPerSecond: 10,
  lingerTimeout: 60_000,
};

/** Limits at which no connection could work if they were lower. Any other may be 0, which turns its feature off. */
const LEAST: Partial<Limits> = {
  connections: 1,
  bufferBytes: 65_536,
  scoreboardRanges: 8,
  minimumMss: 48,
  lingerTimeout: 1,
};

/** A larger least MSS would overrule peers that announce the default (RFC 9293 §3.7.1). */
const MOST: Partial<Limits> = { minimumMss: 536 };

/** Checks `limits` and lays them over the defaults. */
export function resolveLimits(limits: Partial<Limits> = {}): Limits {
  if (typeof limits !== 'object' || limits === null) throw invalidOption('limits', 'an object', limits);
  const resolved = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(limits)) {
    if (!isLimit(name)) throw invalidOption('limits', `made of ${Object.keys(DEFAULT_LIMITS).join(', ')}`, name);
    if (value === undefined) continue;
    const least = LEAST[name] ?? 0;
    const most = MOST[name];
    if (!Number.isSafeInteger(value) || value < least || value > (most ?? value)) {
      const range = most === undefined ? `of at least ${least}` : `from ${least} to ${most}`;
      throw invalidOption(`limits.${name}`, `a whole number ${range}`, value);
    }
    resolved[name] = value;
  }
  return resolved;
}

function isLimit(name: string): name is keyof Limits {
  return Object.hasOwn(DEFAULT_LIMITS, name);
}
