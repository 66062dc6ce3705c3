// A program's own link, or its wrapper around one of ours, passes each packet as seven arguments. Ours pass an
// `InboundPacket`. This file translates, and only where such a link is in the way.
import { InboundPacket } from './inbound-packet.ts';
import type { InterfaceAddress, LinkEvents, OpenLink } from './link.ts';

/** A way for IP packets to get in and out. Making one touches nothing; `createStack` opens it. */
export interface Link {
  open(addresses: readonly InterfaceAddress[], events: PublicLinkEvents): Promise<OpenLink>;
}

interface PublicLinkEvents extends Omit<LinkEvents, 'receive'> {
  /** The arguments are the fields of an `InboundPacket`. */
  receive(
    buffer: Buffer,
    start: number,
    end: number,
    checksumTrusted: boolean,
    segmentSize: number,
    age: number,
    handedOver?: boolean,
  ): void;
}

/** @param addresses What the user asked for. May be empty if the link supplies addresses itself. */
type Opener = (addresses: readonly InterfaceAddress[], events: LinkEvents) => Promise<OpenLink>;

const openers = new WeakMap<Link['open'], Opener>();

/** Makes one of our links. */
export function defineLink(opener: Opener): Link {
  const open: Link['open'] = (addresses, events) => opener(addresses, fromPublic(events));
  openers.set(open, opener);
  return { open };
}

export function openLink(link: Link, addresses: readonly InterfaceAddress[], events: LinkEvents): Promise<OpenLink> {
  return openers.get(link.open)?.(addresses, events) ?? link.open(addresses, toPublic(events));
}

function toPublic(events: LinkEvents): PublicLinkEvents {
  const packet = new InboundPacket();
  return {
    ...events,
    receive(buffer, start, end, checksumTrusted, segmentSize, age, handedOver = false) {
      packet.reset(buffer, start, end);
      packet.checksumTrusted = checksumTrusted;
      packet.segmentSize = segmentSize;
      packet.age = age;
      packet.handedOver = handedOver;
      events.receive(packet);
    },
  };
}

/** Not a copy by spreading, since a program's events may be methods of a class. */
function fromPublic(events: PublicLinkEvents): LinkEvents {
  return {
    receive: ({ buffer, start, end, checksumTrusted, segmentSize, age, handedOver }) =>
      events.receive(buffer, start, end, checksumTrusted, segmentSize, age, handedOver),
    endBatch: () => events.endBatch(),
    writable: () => events.writable(),
    drop: (reason) => events.drop(reason),
    addressesChanged: () => events.addressesChanged?.(),
    warn: (message, code) => events.warn(message, code),
    fail: (error) => events.fail(error),
  };
}
