import { ACK, RST, Segment } from '../wire/segment.ts';
import { wrap } from '../wire/sequence.ts';
import { segmentsIn } from './receive/receiver.ts';
import type { Tcb } from './tcb.ts';

const outgoing = new Segment();

/** Starts a segment at a position of our stream. There is one for all connections: send it before starting another. */
export function newSegment(connection: Tcb, position: number, flags: number): Segment {
  outgoing.sourcePort = connection.localPort;
  outgoing.destinationPort = connection.remotePort;
  return outgoing.reset(wrap(position, connection.sender.iss), 0, flags);
}

/** Adds the timestamps and the acknowledgment, and sends. */
export function sendSegment(connection: Tcb, segment: Segment, now: number): void {
  const { timestamps, receiver, sender } = connection;
  if (timestamps.enabled) timestamps.stamp(segment, now);
  // SACK blocks take 4 + 8n bytes, and ride along only where they displace no data.
  const spare = sender.mss.current - segment.payloadLength;
  receiver.acknowledge(segment, now, Math.min(timestamps.enabled ? 3 : 4, (spare - 4) >> 3));
  transmit(connection, segment);
}

export function sendAck(connection: Tcb, now: number): void {
  sendSegment(connection, newSegment(connection, connection.sender.acceptablePosition, ACK), now);
}

/** A segment just below the window, which the peer must answer (RFC 9293 §3.8.4). It cannot be lost data. */
export function sendProbe(connection: Tcb, kind: 'zero-window' | 'keepalive', now: number): void {
  connection.context.trace?.(connection, { type: 'probe', kind });
  sendSegment(connection, newSegment(connection, connection.sender.scoreboard.una - 1, ACK), now);
}

/** RFC 9293 §3.10.5. */
export function sendReset(connection: Tcb): void {
  const { sender, receiver } = connection;
  const segment = newSegment(connection, sender.acceptablePosition, RST | ACK);
  segment.ack = wrap(receiver.nxt, receiver.irs);
  transmit(connection, segment);
}

/** Answers an ACK that belongs to some other connection (RFC 9293 §3.5.2). */
export function refuseAck(connection: Tcb, offending: Segment): void {
  const segment = newSegment(connection, 0, RST);
  segment.seq = offending.ack;
  transmit(connection, segment);
}

export function transmit(connection: Tcb, segment: Segment): void {
  connection.counters.segmentsSent += segmentsIn(segment, Infinity);
  connection.context.transmit(connection, segment);
}
