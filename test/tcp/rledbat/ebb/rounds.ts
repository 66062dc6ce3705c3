import type { Round } from '../../../../src/tcp/rledbat/ebb/round.ts';
import { Route } from '../../../../src/tcp/rledbat/ebb/route.ts';

const MSS = 1000;

/** A round of 50 ms with so many segments. */
export function round(segments: number, delay = 50, more: Partial<Round> = {}): Round {
  const bytes = segments * MSS;
  const amounts = { bytes, rate: bytes / 50, flight: bytes };
  return { now: 0, mss: MSS, length: 50, connections: 1, delay, spread: 0, wayBack: 0, ...amounts, ...more };
}

/** A route that has carried so many segments a round. */
export function known(segments = 100): Route {
  const route = new Route();
  for (let count = 0; count < 200; count++) route.onRound(round(segments), false);
  return route;
}

/** Two samples, as it takes to lower the base, and the round that follows. */
export function measure(route: Route, rtt: number): number {
  for (const _ of [1, 2]) route.onRtt(0, rtt, rtt);
  route.onRound(round(100, rtt), false);
  return route.base;
}
