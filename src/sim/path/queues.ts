import { Codel } from './codel.ts';
import { type Packet, PacketList } from './packet.ts';

/** Where packets wait for the bottleneck. */
export interface Queue {
  readonly bytes: number;
  add(packet: Packet): void;
  shift(): Packet | undefined;
  /** Whether CoDel would drop the packet that `shift` has just returned. */
  isOverdue(now: number, sojourn: number): boolean;
}

export class Fifo extends PacketList implements Queue {
  readonly #codel = new Codel();

  isOverdue(now: number, sojourn: number): boolean {
    return this.#codel.shouldDrop(now, sojourn, this.bytes);
  }
}

/** RFC 8290 §5.2.4 and §5.2.5. */
const QUANTUM = 1514;
const FLOWS = 1024;

class FlowQueue extends Fifo {
  credits = 0;
  listed = false;
}

/** FQ-CoDel's scheduler (RFC 8290 §4): a queue for each flow, served in turn, with those that were idle first. */
export class FairQueue implements Queue {
  bytes = 0;
  readonly #flows = new Map<number, FlowQueue>();
  readonly #new: FlowQueue[] = [];
  readonly #old: FlowQueue[] = [];
  #served: FlowQueue | undefined;

  add(packet: Packet): void {
    const key = packet.flowHash % FLOWS;
    const flow = this.#flows.get(key) ?? new FlowQueue();
    this.#flows.set(key, flow);
    flow.add(packet);
    this.bytes += packet.length;
    if (flow.listed) return;
    flow.listed = true;
    flow.credits = QUANTUM;
    this.#new.push(flow);
  }

  shift(): Packet | undefined {
    for (;;) {
      const list = this.#new.length > 0 ? this.#new : this.#old;
      const [flow] = list;
      if (flow === undefined) return undefined;
      const packet = flow.credits > 0 ? this.#takeFrom(flow) : undefined;
      if (packet) {
        flow.credits -= packet.length;
        this.#served = flow;
        return packet;
      }
      list.shift();
      // An emptied new queue passes through the old list, or a well-timed flow could starve the others (§4.2).
      flow.listed = flow.credits <= 0 || list === this.#new;
      if (flow.credits <= 0) flow.credits += QUANTUM;
      if (flow.listed) this.#old.push(flow);
    }
  }

  isOverdue(now: number, sojourn: number): boolean {
    return this.#served?.isOverdue(now, sojourn) ?? false;
  }

  /** When the buffer is full, the longest queue loses its oldest packet (§4.1). */
  evict(): Packet | undefined {
    const [longest] = [...this.#new, ...this.#old].sort((a, b) => b.bytes - a.bytes);
    return longest && this.#takeFrom(longest);
  }

  #takeFrom(flow: FlowQueue): Packet | undefined {
    const packet = flow.shift();
    this.bytes -= packet?.length ?? 0;
    return packet;
  }
}
