import type { LaneOptions, PathOptions, PathSettings } from '../../src/sim/path/options.ts';
import { Random } from '../../src/sim/random.ts';
import type { HostOptions } from '../../src/sim/scenario.ts';
import type { TcpOptions } from '../../src/tcp/options.ts';

export interface EndPlan {
  host: HostOptions<number>;
  tcp: TcpOptions;
  iss: number;
  timestampOffset: number;
  bytes: number;
  largestWrite: number;
  /** The chance that the program takes a break after a write, or after a read. */
  writerBreaks: number;
  readerBreaks: number;
  noDelay: boolean;
  /** Sends its FIN only after the peer's. */
  closesLast: boolean;
  switchesBackgroundAt: number | undefined;
}

export interface Plan {
  family: 4 | 6;
  path: PathOptions<number>;
  /** From this time on the path loses only what overflows its queue or its MTU, so that TCP has no excuse left. */
  calmAt: number;
  client: EndPlan;
  server: EndPlan;
}

class Dice extends Random {
  pick<T>(...choices: [T, ...T[]]): T {
    return choices[this.integer(0, choices.length - 1)] as T;
  }

  /** Evenly spread over the orders of magnitude. */
  spread(least: number, most: number): number {
    return Number((least * (most / least) ** this.fraction()).toPrecision(3));
  }

  /** Each property with its own chance. */
  some<T extends object>(probability: number, choices: T): Partial<T> {
    return Object.fromEntries(Object.entries(choices).filter(() => this.chance(probability))) as Partial<T>;
  }
}

const CALM: LaneOptions<number> = { loss: 0, drop: [], corrupt: 0, outage: false, policer: false };

/** Everything about one trial, as a function of its seed. */
export function planFor(seed: number): Plan {
  const dice = new Dice(seed, 'plan');
  const family = dice.pick<4 | 6>(4, 6);
  const leastMtu = family === 4 ? 576 : 1280;
  const rtt = dice.spread(0.02, 300);
  const rate = dice.spread(5e5, 1e9);
  // About as long as a transfer takes, so that what is planned for a moment finds it running.
  const moment = () => dice.spread(rtt, 20 * rtt + 1e9 / rate);

  const faults = (): LaneOptions<number> => ({
    ...dice.some(0.5, { loss: dice.spread(0.005, 0.25) }),
    ...dice.some(0.25, {
      lossBurst: dice.spread(1.5, 10),
      reorder: dice.spread(0.01, 0.4),
      duplicate: dice.spread(0.01, 0.4),
      corrupt: dice.spread(0.005, 0.1),
      jitter: dice.spread(rtt / 20, rtt),
      markAbove: dice.spread(0.01, 10),
    }),
    ...dice.some(0.1, {
      policer: { rate: Math.max(2e5, rate / dice.spread(1.5, 20)), burst: dice.integer(9000, 40_000) },
      drop: Array.from({ length: dice.integer(1, 6) }, () => dice.integer(0, 20)),
    }),
    reorderDelay: dice.spread(rtt / 20, 4 * rtt),
    buffer: { bytes: dice.spread(3000, 500_000) },
    queue: dice.pick('drop-tail', 'drop-tail', 'codel', 'pie'),
    ecn: dice.chance(0.5),
  });

  const calmAt = 5000 + 20 * rtt;
  const changes: (PathSettings<number> & { at: number })[] = [{ at: calmAt, down: CALM, up: CALM }];
  if (dice.chance(0.2)) {
    const at = Math.min(moment(), calmAt - 1);
    const direction = dice.pick('down', 'up');
    const both = dice.chance(0.5);
    const set = (outage: boolean) => (both ? { outage } : { [direction]: { outage } });
    changes.push({ at, ...set(true) }, { at: at + dice.spread(1, 3000), ...set(false) });
  }
  if (dice.chance(0.15)) changes.push({ at: moment(), rtt: rtt * dice.spread(0.2, 5) });
  if (dice.chance(0.1)) changes.push({ at: moment(), rate: dice.spread(5e5, 1e9) });
  const narrow = dice.chance(0.15) ? { mtu: dice.integer(leastMtu, 1499), icmp: dice.chance(0.6) } : undefined;
  if (narrow) changes.push({ at: dice.chance(0.5) ? 0 : moment(), ...narrow });

  const end = (): EndPlan => {
    const bytes = dice.chance(0.05)
      ? 0
      : Math.round(dice.spread(dice.pick(1, 10_000), dice.chance(0.03) ? 1e6 : 150_000));
    return {
      host: {
        mtu: dice.pick(1500, 1500, 1500, leastMtu, 9000, dice.integer(leastMtu, 2000)),
        ...dice.some(0.1, {
          clockSkew: dice.integer(-500, 500),
          stalls: [{ at: moment(), duration: dice.spread(5, 800) }],
        }),
      },
      tcp: {
        ...dice.some(0.2, {
          strict: true,
          lossDetection: 'rfc6675',
          reduction: 'rfc6675',
          background: { controller: dice.pick('ledbat++', 'ledbat'), strict: dice.chance(0.3) },
          pacing: false,
          hystart: false,
          tailLossProbe: false,
          initialWindow: dice.pick(1, 2, 4, 50),
          maxSendBuffer: Math.round(dice.spread(4096, 100_000)),
          maxReceiveBuffer: Math.round(dice.spread(4096, 100_000)),
        } as const),
        congestionControl: dice.pick<TcpOptions['congestionControl']>('cubic', 'cubic', 'reno', 'bbr', 'bbr'),
        ...dice.some(0.12, { sack: false, timestamps: false, windowScaling: false }),
        ecn: dice.pick<TcpOptions['ecn']>(true, 'accept', false),
        mtuProbing: narrow?.icmp === false || dice.chance(0.8),
      },
      iss: (dice.pick(2 ** 31, 2 ** 32, 2 ** 32) - dice.integer(0, bytes + 2)) >>> 0,
      timestampOffset: (dice.pick(2 ** 31, 2 ** 32) - Math.floor(moment())) >>> 0,
      bytes,
      largestWrite: Math.ceil(bytes / dice.spread(1, 50)),
      writerBreaks: dice.pick(0, 0, 0.3),
      readerBreaks: dice.pick(0, 0, 0.05, 0.5),
      noDelay: dice.chance(0.5),
      closesLast: false,
      switchesBackgroundAt: dice.chance(0.1) ? moment() : undefined,
    };
  };
  const [client, server] = [end(), end()];
  if (dice.chance(0.4)) dice.pick(client, server).closesLast = true;
  return { family, path: { rate, rtt, down: faults(), up: faults(), changes }, calmAt, client, server };
}
