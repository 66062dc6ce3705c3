import { Member } from './ebb/group.ts';
import type { Peer } from './peers.ts';
import { PublishedGovernor } from './published/governor.ts';
import type { BackgroundOptions, GovernedPath, Governor } from './types.ts';

/** Below this many segments, one that waits for a delayed ACK is a large part of the window. */
export const QUICK_ACK_SEGMENTS = 32;
export const NO_TIMESTAMPS =
  'The connection has no TCP timestamps, so delay is timed from window updates. A slow sender looks like a busy link.';

export function createGovernor(options: BackgroundOptions, path: GovernedPath, peer: Peer): Governor {
  const controller = options.controller ?? (options.strict ? 'ledbat++' : 'ebb');
  if (controller === 'ebb') return new Member(peer.group(path, options.target), path);
  return new PublishedGovernor(controller, options.target, path, peer.base);
}
