import { Connection } from '../tcp/connection.ts';
import type { Endpoints } from '../tcp/context.ts';
import type { TimeWait } from '../tcp/time-wait.ts';
import { IpAddress } from '../wire/address.ts';
import type { IpHeader } from '../wire/ip-header.ts';
import { ACK, FIN, NO_BYTES, RST, Segment, SYN } from '../wire/segment.ts';
import { parseTcp } from '../wire/tcp.ts';
import { linkMtu } from './addresses.ts';
import type { Connections } from './connections.ts';
import type { InboundPacket } from './inbound-packet.ts';
import type { Listeners, ListenState } from './listeners.ts';
import type { HostParts } from './parts.ts';
import { mssFor } from './path-mtu.ts';
import { RateLimit } from './rate-limit.ts';
import type { DropReason } from './stats.ts';
import { COOKIE_LIFETIME, SynCookies } from './syn-cookies.ts';

/** Finds the owner of each arriving segment, and itself plays the states without a connection: CLOSED and LISTEN. */
export class TcpInput {
  readonly #parts: HostParts;
  readonly #connections: Connections;
  readonly #listeners: Listeners;
  readonly #cookies: SynCookies;
  readonly #resetLimit: RateLimit;

  // The segment at hand and its 4-tuple, refilled for each packet.
  readonly #segment = new Segment();
  readonly #endpoints = {
    localAddress: new IpAddress(),
    localPort: 0,
    remoteAddress: new IpAddress(),
    remotePort: 0,
  } satisfies Endpoints;
  readonly #reply = new Segment();
  readonly #cookieSyn = new Segment();

  constructor(parts: HostParts, connections: Connections, listeners: Listeners) {
    this.#parts = parts;
    this.#connections = connections;
    this.#listeners = listeners;
    this.#cookies = new SynCookies(parts.secrets, parts.limits.minimumMss);
    this.#resetLimit = new RateLimit(parts.limits.resetsPerSecond, parts.secrets);
  }

  /**
   * Returns why the segment was dropped, if it was.
   * @param localAddress The link's own instance of the packet's destination.
   */
  receive(packet: InboundPacket, ip: IpHeader, localAddress: IpAddress, arrival: number): DropReason | undefined {
    const { buffer, checksumTrusted, segmentSize, handedOver } = packet;
    const segment = this.#segment;
    const fault = parseTcp(buffer, ip, segment, checksumTrusted);
    if (fault !== undefined) return fault;
    if (segment.sourcePort === 0 || segment.destinationPort === 0) return 'tcpMalformed';
    // A segment from a socket to itself would have it answer its own replies.
    if (segment.sourcePort === segment.destinationPort && ip.source.equals(localAddress)) return 'badSource';
    segment.segmentSize = segment.payloadLength > segmentSize ? segmentSize : 0;
    segment.mayKeepPayload = handedOver;

    const endpoints = this.#endpoints;
    endpoints.localAddress = localAddress;
    endpoints.localPort = segment.destinationPort;
    endpoints.remoteAddress = ip.source;
    endpoints.remotePort = segment.sourcePort;
    const owner = this.#connections.find(endpoints);
    let reason: DropReason | undefined;
    try {
      if (owner instanceof Connection) owner.receive(segment, arrival);
      else reason = owner === undefined ? this.#onUnknown(arrival) : this.#onTimeWait(owner, arrival);
    } catch (error) {
      // A program's own congestion controller runs in there. The connection is left half updated, so it must go.
      this.#parts.scheduler.throwLater(error);
      const broken = this.#connections.find(endpoints);
      if (broken instanceof Connection) broken.abort();
    }
    segment.payload = NO_BYTES;
    return reason;
  }

  #listener(): ListenState | undefined {
    return this.#listeners.find(this.#endpoints.localAddress, this.#endpoints.localPort);
  }

  /** RFC 9293 §3.10.7.1 and §3.10.7.2. */
  #onUnknown(arrival: number): DropReason | undefined {
    const segment = this.#segment;
    if (segment.has(RST)) return 'noConnection';
    const listener = this.#listener();
    if (listener === undefined) {
      // On a shared address the port may be one of the kernel's.
      return this.#parts.link.sharesAddress ? 'noConnection' : this.#reset('noConnection');
    }
    if (isOpeningSyn(segment)) return this.#onSyn(listener, arrival);
    if (!segment.has(ACK)) return 'noConnection';
    const mayBeCookie = !segment.has(SYN) && arrival - listener.lastCookieAt < COOKIE_LIFETIME;
    return mayBeCookie ? this.#onCookie(listener, arrival) : this.#reset('noConnection');
  }

  #onTimeWait(record: TimeWait, arrival: number): DropReason | undefined {
    const segment = this.#segment;
    if (isOpeningSyn(segment)) {
      const listener = this.#listener();
      if (record.admits(segment, segment.hasTimestamps && listener?.settings.timestamps !== false)) {
        return listener === undefined ? this.#reset('noConnection') : this.#onSyn(listener, arrival, record);
      }
    }
    if (!record.receive(segment, this.#connections.now(), this.#reply)) return 'timeWait';
    this.#sendReply();
    return segment.has(SYN) ? 'timeWait' : undefined;
  }

  #onSyn(listener: ListenState, arrival: number, previous?: TimeWait): DropReason | undefined {
    const { limits, link, monitor } = this.#parts;
    const connections = this.#connections;
    const endpoints = this.#endpoints;
    if (connections.isFull) return this.#reset('connectionLimit');
    const { settings } = listener;
    // A cookie cannot be made to lie above the last connection's sequence numbers, so its successor skips the backlog.
    const hasRoom =
      connections.halfOpen < limits.halfOpen && (previous !== undefined || listener.pending.size < listener.backlog);
    if (previous !== undefined && !hasRoom) return 'timeWait';
    const origins = connections.originsFor(endpoints, previous);
    if (previous !== undefined) connections.endTimeWait(previous);
    if (hasRoom) {
      connections.open(endpoints, origins, settings, listener).accept(this.#segment, arrival);
      return undefined;
    }

    const now = connections.now();
    const linkMss = mssFor(
      endpoints.localAddress.family,
      linkMtu(link, endpoints.remoteAddress, endpoints.localAddress),
    );
    const local = { settings, linkMss, timestampOffset: origins.timestampOffset };
    this.#cookies.answer(endpoints, this.#segment, local, now, this.#reply);
    listener.lastCookieAt = now;
    monitor.counters.cookiesSent++;
    this.#sendReply();
    return undefined;
  }

  #onCookie(listener: ListenState, arrival: number): DropReason | undefined {
    const connections = this.#connections;
    const ack = this.#segment;
    const verdict = this.#cookies.check(this.#endpoints, ack, connections.now(), this.#cookieSyn);
    // No reset for an early segment: the peer sends the missing one again, and that opens the connection.
    if (verdict !== 'valid') return verdict === 'early' ? 'badCookie' : this.#reset('badCookie');
    if (connections.isFull) return this.#reset('connectionLimit');

    const { timestampOffset } = connections.originsFor(this.#endpoints);
    const origins = { iss: (ack.ack - 1) >>> 0, timestampOffset };
    const connection = connections.open(this.#endpoints, origins, listener.settings, listener);
    this.#parts.monitor.counters.cookiesAccepted++;
    connection.accept(this.#cookieSyn, arrival, true);
    connection.receive(ack, arrival);
    return undefined;
  }

  /** Answers with a reset that the sender will find acceptable (RFC 9293 §3.5.2). */
  #reset(reason: DropReason): DropReason {
    const segment = this.#segment;
    if (!this.#resetLimit.allows(this.#connections.now())) this.#parts.monitor.drop('resetLimit');
    else {
      if (segment.has(ACK)) this.#reply.reset(segment.ack, 0, RST);
      else this.#reply.reset(0, (segment.seq + segment.length) >>> 0, RST | ACK);
      this.#sendReply();
    }
    return reason;
  }

  #sendReply(): void {
    this.#reply.sourcePort = this.#endpoints.localPort;
    this.#reply.destinationPort = this.#endpoints.remotePort;
    this.#parts.output.sendSegment(this.#endpoints, this.#reply);
  }
}

/** A SYN with FIN opens nothing, as in Linux: only scanners send it. */
function isOpeningSyn(segment: Segment): boolean {
  return (segment.flags & (SYN | ACK | RST | FIN)) === SYN;
}
