import { describe } from 'vitest';
import { connecting } from './connecting.ts';
import { layering } from './layering.ts';
import { ordering } from './ordering.ts';
import { Fixture, type Peers } from './peers.ts';
import { serving } from './serving.ts';
import { streaming } from './streaming.ts';

/** What a program may expect of `node:net`. It runs on Node's module too, so it cannot ask for more or less. */
export function netContract(peers: () => Peers): void {
  const fixture = new Fixture(peers);
  describe('connecting', () => connecting(fixture));
  describe('streaming', () => streaming(fixture));
  describe('serving', () => serving(fixture));
  describe('ordering', () => ordering(fixture));
  describe('layering', () => layering(fixture));
}
