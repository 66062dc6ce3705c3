import { Keepalive } from './keepalive.ts';
import { sendAck, sendProbe } from './output.ts';
import type { ConnectionParts } from './parts.ts';

/** Gathers the deadlines of a connection's parts into the one that the stack sees, and runs those that are due. */
export class Timers {
  keepalive: Keepalive | undefined = undefined;
  readonly #connection: ConnectionParts;
  /** When an orphan in FIN-WAIT-2 stops waiting for the peer's FIN. */
  #finWaitDeadline = Infinity;

  constructor(connection: ConnectionParts) {
    this.#connection = connection;
  }

  /** After anything that may have set a deadline. */
  schedule(): void {
    const connection = this.#connection;
    if (connection.isClosed) return;
    const { handshake, sender, receiver, context } = connection;
    const deadline =
      handshake?.deadline ??
      Math.min(sender.deadline, receiver.deadline, this.keepalive?.deadline ?? Infinity, this.#finWaitDeadline);
    if (deadline < Infinity) context.wakeAt(connection, deadline);
  }

  run(now: number): void {
    const { handshake } = this.#connection;
    if (!handshake) this.#runSynchronized(now);
    else if (now >= handshake.deadline) handshake.onTimer(now);
    this.schedule();
  }

  /** An idle time of 0 means the default. */
  setKeepAlive(on: boolean, idle: number, interval: number, probes: number): void {
    this.keepalive = on ? new Keepalive(idle, interval, probes, this.#connection.context.now()) : undefined;
    this.schedule();
  }

  limitFinWait(): void {
    const { context } = this.#connection;
    this.#finWaitDeadline = context.now() + context.limits.lingerTimeout;
    this.schedule();
  }

  #runSynchronized(now: number): void {
    const connection = this.#connection;
    const { sender, receiver } = connection;
    if (now >= this.#finWaitDeadline) connection.abort('ETIMEDOUT');
    else if (this.keepalive && now >= this.keepalive.deadline) this.#keepAlive(this.keepalive, now);
    if (connection.isClosed) return;
    receiver.onTimer(now);
    if (now >= sender.deadline) {
      sender.onTimer(now);
      connection.push();
    }
    if (receiver.acks.due && !connection.isClosed) sendAck(connection, now);
  }

  #keepAlive(keepalive: Keepalive, now: number): void {
    const connection = this.#connection;
    // With data pending, the retransmission or persist timer is watching the peer.
    if (connection.sender.isPending) keepalive.restart(now);
    else if (keepalive.probe(now)) sendProbe(connection, 'keepalive', now);
    else connection.abort('ETIMEDOUT');
  }
}
