import { ACK, RST, type Segment, SYN } from '../wire/segment.ts';
import { unwrap } from '../wire/sequence.ts';
import { mayAnswer, sendChallengeAck } from './challenge.ts';
import type { TcpDropReason } from './context.ts';
import { refuseAck, sendAck } from './output.ts';
import type { ConnectionParts } from './parts.ts';

/** SEGMENT ARRIVES, from SYN-RECEIVED on: RFC 9293 §3.10.7.4 step by step, with RFC 5961 and PAWS. */
export function segmentArrives(connection: ConnectionParts, segment: Segment, now: number): void {
  const { receiver, timestamps } = connection;
  const seq = unwrap(segment.seq, receiver.irs, receiver.nxt);

  // Steps two and four. Each makes its own sequence check, and comes before PAWS (RFC 7323 §5.2).
  if (segment.has(RST)) {
    resetArrives(connection, seq);
    return;
  }
  if (segment.has(SYN)) {
    synArrives(connection, segment, seq, now);
    return;
  }

  // Step one.
  if (timestamps.isStale(segment, now)) {
    reject(connection, segment, seq, 'paws');
    return;
  }
  if ((seq + segment.length < receiver.nxt && !acksFromItsFin(connection, segment, seq)) || seq > receiver.limit) {
    reject(connection, segment, seq, 'outOfWindow');
    return;
  }

  // Step five.
  const ack = acceptableAck(connection, segment, now);
  if (ack === undefined) return;
  if (seq <= receiver.lastAckSent) timestamps.remember(segment, now);
  connection.timers.keepalive?.restart(now);
  const echoedAt = timestamps.echoedAt(segment, now);
  connection.sender.onAck(segment, seq, ack, now, echoedAt);
  if (connection.sender.finAcked) finAcknowledged(connection);
  if (connection.isClosed) return;

  // Steps seven and eight. Urgent data (step six) is delivered in line.
  if (segment.length > 0) textArrives(connection, segment, seq, now, echoedAt);
  else receiver.receiveEmpty(segment, seq, now);
}

/**
 * A peer whose FIN lay just past our window numbers its ACKs at that FIN, until it hears that we took it. If both ends
 * did so, and each refused the other's ACKs, neither would ever hear.
 */
function acksFromItsFin({ receiver, sender }: ConnectionParts, segment: Segment, seq: number): boolean {
  const { una } = sender.scoreboard;
  return receiver.stream.finReceived && seq === receiver.nxt - 1 && unwrap(segment.ack, sender.iss, una) > una;
}

/** RFC 5961 §3.2. */
function resetArrives(connection: ConnectionParts, seq: number): void {
  const { receiver, sender, state } = connection;
  // Some peers reset at the number of their FIN, and Linux accepts that too.
  if (seq !== receiver.nxt && !(receiver.stream.finReceived && seq === receiver.nxt - 1)) {
    connection.context.drop('badReset');
    if (seq > receiver.nxt && seq < receiver.window.edge) sendChallengeAck(connection);
  } else if (state === 'SYN-RECEIVED') {
    connection.terminate('ECONNREFUSED');
  } else if (state === 'CLOSING' || state === 'LAST-ACK') {
    connection.terminate(sender.buffer.isEmpty ? undefined : 'ECONNRESET');
  } else {
    connection.terminate(state === 'CLOSE-WAIT' ? 'EPIPE' : 'ECONNRESET');
  }
}

/** RFC 5961 §4.2, and the repeated or crossing SYNs of a handshake. */
function synArrives(connection: ConnectionParts, segment: Segment, seq: number, now: number): void {
  const { handshake, receiver, timestamps } = connection;
  if (handshake && seq === 0 && !segment.has(ACK)) {
    if (mayAnswer(connection)) handshake.send(connection.context.now());
  } else if (handshake && seq === 0 && !handshake.passive) {
    // Simultaneous open (RFC 9293 §3.5, Figure 7).
    if (acceptableAck(connection, segment, now) !== undefined) receiver.acks.due = true;
  } else if (handshake?.passive && seq >= receiver.nxt && seq < receiver.window.edge) {
    connection.terminate('ECONNRESET');
  } else {
    // A repeated SYN-ACK: the peer will time our ACK by what it echoes.
    if (seq === 0 && receiver.nxt === 1 && !timestamps.isStale(segment, now)) timestamps.remember(segment, now);
    connection.context.drop('badSyn');
    sendChallengeAck(connection);
  }
}

/** Answers a segment that is not acceptable. A retransmission always gets its ACK: ours may have been lost. */
function reject(connection: ConnectionParts, segment: Segment, seq: number, reason: TcpDropReason): void {
  const { receiver, context } = connection;
  context.drop(reason);
  if (segment.length === 0 || connection.handshake) {
    sendChallengeAck(connection);
    return;
  }
  if (seq < receiver.nxt) receiver.stream.noteDuplicate(seq, seq + segment.length);
  sendAck(connection, context.now());
}

/** Returns SEG.ACK as a position, unless the segment is to be dropped. Completes the handshake. */
function acceptableAck(connection: ConnectionParts, segment: Segment, now: number): number | undefined {
  const { sender, context, handshake } = connection;
  if (!segment.has(ACK)) {
    context.drop('noAckFlag');
    return undefined;
  }
  const { una, nxt } = sender.scoreboard;
  const ack = unwrap(segment.ack, sender.iss, una);
  // RFC 5961 §5.2. Nothing can acknowledge less than our SYN.
  if (ack > nxt || ack < Math.max(1, una - sender.window.max)) {
    context.drop('badAck');
    if (!handshake) sendChallengeAck(connection);
    else if (mayAnswer(connection)) refuseAck(connection, segment);
    return undefined;
  }
  handshake?.complete(segment, now);
  return ack;
}

function finAcknowledged(connection: ConnectionParts): void {
  if (connection.state === 'FIN-WAIT-1') connection.enter('FIN-WAIT-2');
  else if (connection.state === 'CLOSING') connection.enter('TIME-WAIT');
  else if (connection.state === 'LAST-ACK') connection.enter('CLOSED');
}

function textArrives(connection: ConnectionParts, segment: Segment, seq: number, now: number, echoedAt: number): void {
  const { receiver, context } = connection;
  // Nobody will read this, and the peer must learn so (RFC 9293 §3.6.1).
  if (connection.orphaned && !receiver.stream.finReceived && segment.payloadLength > 0) {
    if (seq + segment.payloadLength > receiver.nxt) {
      connection.abort();
      return;
    }
  }
  const ackAtOnce = receiver.receive(segment, seq, now, echoedAt);
  const { state } = connection;
  // TIME-WAIT may begin before this batch ends, and then there is no connection left to send the ACK.
  const lastAck = receiver.stream.finReceived && (state === 'FIN-WAIT-1' || state === 'FIN-WAIT-2');
  if (ackAtOnce || lastAck) sendAck(connection, context.now());

  if (!receiver.stream.finReceived) return;
  if (state === 'ESTABLISHED') connection.enter('CLOSE-WAIT');
  else if (state === 'FIN-WAIT-1') connection.enter('CLOSING');
  else if (state === 'FIN-WAIT-2') connection.enter('TIME-WAIT');
}
