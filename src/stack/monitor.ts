import type { Connection } from '../tcp/connection.ts';
import type { ConnectionContext } from '../tcp/context.ts';
import type { Observer } from './environment.ts';
import type { OutboundPacket } from './link.ts';
import type { Scheduler } from './scheduler.ts';
import { type DropReason, StackCounters } from './stats.ts';

/** Counts what a host does, and tells its observer. An observer's exception waits for the end of the batch. */
export class Monitor {
  readonly counters = new StackCounters();
  readonly drops: Partial<Record<DropReason, number>> = {};
  trace: ConnectionContext<Connection>['trace'];
  readonly #scheduler: Scheduler;
  #observer: Observer | undefined;

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  get observer(): Observer | undefined {
    return this.#observer;
  }

  set observer(observer: Observer | undefined) {
    this.#observer = observer;
    this.trace =
      observer?.onEvent &&
      ((connection, event) => {
        try {
          observer.onEvent?.(this.#scheduler.now(), connection, event);
        } catch (error) {
          this.#scheduler.throwLater(error);
        }
      });
  }

  received(arrival: number, buffer: Buffer, start: number, end: number): void {
    this.counters.packetsReceived++;
    this.counters.bytesReceived += end - start;
    try {
      this.#observer?.onPacketIn?.(arrival, buffer, start, end);
    } catch (error) {
      this.#scheduler.throwLater(error);
    }
  }

  sent(packet: OutboundPacket): void {
    this.counters.packetsSent++;
    this.counters.bytesSent += packet.headerLength + packet.payloadLength;
    try {
      this.#observer?.onPacketOut?.(this.#scheduler.now(), packet);
    } catch (error) {
      this.#scheduler.throwLater(error);
    }
  }

  drop(reason: DropReason): void {
    this.drops[reason] = (this.drops[reason] ?? 0) + 1;
    try {
      this.#observer?.onDrop?.(this.#scheduler.now(), reason);
    } catch (error) {
      this.#scheduler.throwLater(error);
    }
  }
}
