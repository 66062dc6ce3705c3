import { RateLimit } from '../../apps/http/rate-limit.ts';
import type { ServiceLimits } from '../../apps/service.ts';
import type { TcpOptions } from '../../tcp/options.ts';
import { MAX_TARGET } from '../../tcp/rledbat/options.ts';
import { formatBytes, parseDuration, parseRate, parseSize } from '../../units/index.ts';
import { parseFlag } from './failure.ts';
import type { BackgroundFlags, LimitFlags, TcpFlags } from './flags.ts';

// From flags as typed to the options of the library.

const LONGEST_TIMER = 2 ** 31 - 1;
/** Bits a second. */
const LEAST_RATE = 8000;

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = /^\s*\d+\s*$/.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    throw new RangeError(`${JSON.stringify(text)} will not do; give a whole number from ${least} to ${most}.`);
  };
}

export const parsePort = wholeNumber(0, 65535);

function size(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = parseSize(text);
    if (value >= least && value <= most) return value;
    throw new RangeError(`${JSON.stringify(text)} will not do; give ${formatBytes(least)} to ${formatBytes(most)}.`);
  };
}

/** Whole milliseconds. A bare number counts seconds, as it does for curl and wget. */
export function parseTimeout(text: string): number {
  const value = Math.ceil(parseDuration(text, 's'));
  if (value > 0 && value <= LONGEST_TIMER) return value;
  throw new RangeError(`${JSON.stringify(text)} will not do; give a time from 1ms to 596h.`);
}

export function tcpOptions(flags: TcpFlags): TcpOptions {
  const { ecn } = flags;
  const buffer = size(4096, 2 ** 30);
  return {
    congestionControl: flags.congestionControl,
    lossDetection: flags.lossDetection,
    reduction: flags.reduction,
    strict: flags.strict,
    sack: flags.sack,
    timestamps: flags.timestamps,
    windowScaling: flags.windowScaling,
    pacing: flags.pacing,
    hystart: flags.hystart,
    tailLossProbe: flags.tailLossProbe,
    mtuProbing: flags.mtuProbing,
    ecn: ecn === undefined || ecn === 'accept' ? ecn : ecn === 'on',
    initialWindow: parseFlag('--initial-window', flags.initialWindow, wholeNumber(1, 1_000_000)),
    maxSendBuffer: parseFlag('--max-send-buffer', flags.maxSendBuffer, buffer),
    maxReceiveBuffer: parseFlag('--max-receive-buffer', flags.maxReceiveBuffer, buffer),
    userTimeout: parseFlag('--user-timeout', flags.userTimeout, parseTimeout),
  };
}

function parseTarget(text: string): number {
  const value = parseDuration(text, 'ms');
  if (value > 0 && value <= MAX_TARGET) return value;
  throw new RangeError(`${JSON.stringify(text)} will not do; give a time above 0 and at most ${MAX_TARGET}ms.`);
}

export function backgroundOption({ foreground, controller, target }: BackgroundFlags): TcpOptions['background'] {
  return !foreground && { controller, target: parseFlag('--target', target, parseTarget) };
}

/** As in curl and wget, a bare number counts bytes, `k`, `M` and `G` alone are powers of 1024 of them, and 0 is none. */
function parseLimitRate(text: string): number {
  const value = parseRate(
    text.replace(/^\s*([\d.]+)\s*([kmg]?)\s*$/i, (_, amount, prefix) => `${amount}${prefix && `${prefix}i`}B`),
  );
  if (value === 0 || value >= LEAST_RATE) return value;
  throw new RangeError(`${JSON.stringify(text)} is too slow for TCP's segments; give at least 1k.`);
}

export function rateLimit({ limitRate }: BackgroundFlags): RateLimit | undefined {
  const bitsPerSecond = parseFlag('--limit-rate', limitRate, parseLimitRate);
  return bitsPerSecond ? new RateLimit(bitsPerSecond) : undefined;
}

export function serviceLimits(flags: LimitFlags): ServiceLimits {
  return {
    maxConnections: parseFlag('--max-connections', flags.maxConnections, wholeNumber(1, 65535)),
    maxHeaderSize: parseFlag('--max-header-size', flags.maxHeaderSize, size(1000, 10_000_000)),
    idleTimeout: parseFlag('--idle-timeout', flags.idleTimeout, parseTimeout),
  };
}
