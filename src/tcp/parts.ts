import type { Segment } from '../wire/segment.ts';
import type { Keepalive } from './keepalive.ts';
import type { Receiver } from './receive/receiver.ts';
import type { Sender } from './send/sender.ts';
import type { Tcb } from './tcb.ts';

/** A `Connection` as seen by what drives both of its halves: the handshake, arrivals, timers and delivery. */
export interface ConnectionParts extends Tcb {
  readonly sender: Sender;
  readonly receiver: Receiver;
  readonly handshake: Opening | undefined;
  readonly timers: { readonly keepalive: Keepalive | undefined };
}

/** Of `Handshake`. */
interface Opening {
  readonly passive: boolean;
  readonly deadline: number;
  send(now: number): void;
  onTimer(now: number): void;
  complete(segment: Segment, now: number): void;
}
