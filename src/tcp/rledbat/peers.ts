import { BaseDelay } from './base-delay.ts';
import { Group } from './ebb/group.ts';
import { LEDBAT_PLUS_PLUS_BASE_HISTORY } from './published/ledbat-plus-plus.ts';
import type { GovernedPath } from './types.ts';

const MAX_PEERS = 1024;

/** What the background connections to one host share, so that a new one starts from what the others have learnt. */
export class Peer {
  /** The base RTT, for the published controllers. */
  readonly base = new BaseDelay(LEDBAT_PLUS_PLUS_BASE_HISTORY);
  readonly #groups = new Map<number | undefined, Group>();

  /** The connections that run the default controller with this target. */
  group(path: GovernedPath, target: number | undefined): Group {
    const group = this.#groups.get(target) ?? new Group(path, target);
    this.#groups.set(target, group);
    return group;
  }
}

export class Peers {
  /** In order of last use. */
  readonly #peers = new Map<string, Peer>();

  for(address: string): Peer {
    const peer = this.#peers.get(address) ?? new Peer();
    this.#peers.delete(address);
    this.#peers.set(address, peer);
    if (this.#peers.size > MAX_PEERS) this.#peers.delete(this.#peers.keys().next().value ?? address);
    return peer;
  }
}
