import type { Endpoints } from '../tcp/context.ts';
import type { IpAddress } from '../wire/address.ts';
import type { InboundPacket } from './inbound-packet.ts';

export type Flow = Endpoints;

export interface InterfaceAddress {
  readonly address: IpAddress;
  readonly prefixLength?: number;
}

/** What an open link tells its owner. Nothing is called before `open` has resolved. */
export interface LinkEvents {
  receive(packet: InboundPacket): void;
  /** Follows each bounded run of `receive` calls. */
  endBatch(): void;
  /** There is room again, after `send` returned false. */
  writable(): void;
  /** The link dropped a packet, going either way. */
  drop(reason: LinkDropReason): void;
  /** Addresses that have left `addresses` are not expected back. */
  addressesChanged?(): void;
  /** Something worth one line in a log, such as falling back from offload. */
  warn(message: string, code?: string): void;
  /** The link is gone for good. */
  fail(error: Error): void;
}

export type LinkDropReason = 'linkMalformed' | 'linkQueueFull' | 'linkDown' | 'linkSendFailed' | 'noNeighbour';

export interface OpenLink {
  /** For logs and captures, such as `ebb0`. */
  readonly name: string;
  /** May change at any time. */
  readonly addresses: readonly IpAddress[];
  readonly mtu: number;
  /** Whether `send` takes TCP packets of up to 64 KiB with unfinished checksums. May turn false at any time. */
  readonly offload: boolean;
  /** The largest offloaded packet for a destination, where that may be more than IP's 64 KiB. */
  largestPacketFor?(destination: IpAddress): number;
  /** The address belongs to the kernel too: it answers pings and unknown ports, and the stack must not. */
  readonly sharesAddress: boolean;
  /** Takes the packet, copying it if it has to wait. False asks the caller to hold data back until `writable`. */
  send(packet: OutboundPacket): boolean;
  /** Delivers what has already arrived, so that timers do not fire for ACKs that are waiting to be read. */
  drain(): void;
  /** The address to send from, where the link knows better than "the first of that family". Throws if unreachable. */
  sourceFor?(destination: IpAddress, port: number): IpAddress;
  /** The MTU towards a destination, where routes choose among interfaces. Never throws. */
  mtuFor?(destination: IpAddress, source?: IpAddress): number;
  /** Precedes the SYN of an active open. Throws an error with Node's `code` if that must not be sent. */
  connecting?(flow: Flow): void;
  /** Follows a passive open. */
  listening?(address: IpAddress | undefined, port: number): void;
  /**
   * Claims a TCP port from a kernel that shares the address; 0 picks one. Throws an error with Node's `code`, which is
   * EADDRNOTAVAIL if none is left. Each port claimed is released exactly once.
   */
  reservePort?(port: number): number;
  releasePort?(port: number): void;
  /** Whether the link keeps the process alive. It starts out not doing so. */
  setRef(ref: boolean): void;
  close(): Promise<void>;
}

/** An IP packet in two parts, so that data is never copied to sit beside its header. Valid during `send` only. */
export interface OutboundPacket {
  readonly destination: IpAddress;
  /** IP and transport headers: the first `headerLength` bytes. */
  readonly header: Buffer;
  readonly headerLength: number;
  readonly payload: Buffer;
  readonly payloadStart: number;
  readonly payloadLength: number;
  /** If not 0, the TCP header starts here and its checksum field holds only the pseudo-header's sum (offload). */
  readonly checksumStart: number;
  /** If not 0, the link cuts the payload into TCP segments of this size (offload). */
  readonly segmentSize: number;
}
