import type { CongestionController } from './congestion/controller.ts';
import { invalidOption } from './invalid-option.ts';
import { checkBackgroundOptions } from './rledbat/options.ts';
import type { BackgroundOptions } from './rledbat/types.ts';

/** Choices for one connection. Given to a stack or a server, they are the defaults of its connections. */
export interface TcpOptions {
  /** Default `cubic`. A function makes one controller for each connection. */
  congestionControl?: 'cubic' | 'reno' | 'bbr' | (() => CongestionController);
  /** Default `rack`. A peer without SACK gets NewReno either way. */
  lossDetection?: 'rack' | 'rfc6675';
  /** How cwnd comes down to ssthresh. Default `prr`. BBR has no use for either. */
  reduction?: 'prr' | 'rfc6675';
  /** Receive with rLEDBAT, giving way to other traffic. Default false. */
  background?: boolean | BackgroundOptions;
  /** Slow start, CUBIC, the gains of BBR and the background controller as they are published. Default false. */
  strict?: boolean;
  sack?: boolean;
  timestamps?: boolean;
  windowScaling?: boolean;
  /** `true` asks for ECN, `accept` (the default) agrees if the peer asks, `false` refuses. */
  ecn?: boolean | 'accept';
  /** A controller that sets its own rate, as BBR does, is paced either way. */
  pacing?: boolean;
  /** Leave slow start when a queue builds. `strict` is RFC 9406 to the letter, which overshoots further. */
  hystart?: boolean | 'strict';
  tailLossProbe?: boolean;
  /** Packetization-layer path MTU discovery, which starts when the path looks like a black hole. */
  mtuProbing?: boolean;
  /** In segments. Default 10. */
  initialWindow?: number;
  /** The most that each buffer may grow to, in bytes. Default 32 MiB. */
  maxSendBuffer?: number;
  maxReceiveBuffer?: number;
  /** The most bytes that may be unread or invited, asked anew for each window. `rtt` is the least seen, or 0. */
  receiveLimit?: ((rtt: number) => number) | false;
  /** Milliseconds for which sent data may go unacknowledged. Default 0: give up after 15 retransmissions. */
  userTimeout?: number;
}

export type TcpSettings = Readonly<Required<TcpOptions>>;

const MIB = 1024 * 1024;

export const DEFAULT_SETTINGS: TcpSettings = {
  congestionControl: 'cubic',
  lossDetection: 'rack',
  reduction: 'prr',
  background: false,
  strict: false,
  sack: true,
  timestamps: true,
  windowScaling: true,
  ecn: 'accept',
  pacing: true,
  hystart: true,
  tailLossProbe: true,
  mtuProbing: true,
  initialWindow: 10,
  maxSendBuffer: 32 * MIB,
  maxReceiveBuffer: 32 * MIB,
  receiveLimit: false,
  userTimeout: 0,
};

/** Returns what the value should have been, or undefined if it is fine. */
type Check = (value: unknown) => string | undefined;

function oneOf(...allowed: unknown[]): Check {
  return (value) => (allowed.includes(value) ? undefined : allowed.map((each) => JSON.stringify(each)).join(' or '));
}

function integer(least: number, most: number): Check {
  return (value) =>
    typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most
      ? undefined
      : `a whole number from ${least} to ${most}`;
}

const flag = oneOf(true, false);

const CHECKS: Record<keyof TcpOptions, Check> = {
  congestionControl: (value) =>
    typeof value === 'function' || value === 'cubic' || value === 'reno' || value === 'bbr'
      ? undefined
      : '"cubic", "reno", "bbr" or a function that returns a controller',
  lossDetection: oneOf('rack', 'rfc6675'),
  reduction: oneOf('prr', 'rfc6675'),
  background: (value) =>
    typeof value === 'boolean' || (typeof value === 'object' && value) ? undefined : 'true, false or an object',
  strict: flag,
  sack: flag,
  timestamps: flag,
  windowScaling: flag,
  ecn: oneOf(true, false, 'accept'),
  pacing: flag,
  hystart: oneOf(true, false, 'strict'),
  tailLossProbe: flag,
  mtuProbing: flag,
  initialWindow: integer(1, 1_000_000),
  maxSendBuffer: integer(4096, 1024 * MIB),
  maxReceiveBuffer: integer(4096, 1024 * MIB),
  receiveLimit: (value) => (value === false || typeof value === 'function' ? undefined : 'false or a function'),
  userTimeout: integer(0, 2 ** 31 - 1),
};

const NAMES = Object.keys(CHECKS) as (keyof TcpOptions)[];

/** Checks the TCP options among `options` and lays them over `defaults`. Other properties are ignored. */
export function resolveSettings(options: TcpOptions, defaults: TcpSettings = DEFAULT_SETTINGS): TcpSettings {
  let settings = defaults;
  for (const name of NAMES) {
    const value = options[name];
    if (value === undefined) continue;
    const expected = CHECKS[name](value);
    if (expected !== undefined) throw invalidOption(name, expected, value);
    settings = { ...settings, [name]: value };
  }
  if (typeof options.background === 'object') checkBackgroundOptions(options.background);
  return settings;
}

/** A choice of `background` under a connection's `strict`, which holds unless the choice has its own. */
export function withStrict(background: boolean | BackgroundOptions, strict: boolean): boolean | BackgroundOptions {
  if (!strict || !background) return background;
  return background === true ? { strict } : { ...background, strict: background.strict ?? strict };
}
