import type { Negotiated } from './events.ts';
import type { ConnectionInfo } from './info.ts';
import type { ConnectionParts } from './parts.ts';
import { checkScoreboard, invariant } from './recovery/invariants.ts';

export function negotiated({ sender, sack, timestamps, windowScaling, ecn }: ConnectionParts): Negotiated {
  return { mss: sender.mss.current, sack, timestamps: timestamps.enabled, windowScaling, ecn };
}

export function snapshot(connection: ConnectionParts): ConnectionInfo {
  const { sender, receiver } = connection;
  const { congestion, rtt, recovery } = sender;
  const background = receiver.rledbat?.info() ?? null;
  return {
    state: connection.state,
    ...negotiated(connection),
    congestionControl: congestion.controller?.name ?? 'bbr',
    bbr: congestion.bbr?.info() ?? null,
    cwnd: Math.floor(congestion.cwnd),
    ssthresh: Math.floor(congestion.ssthresh),
    inflight: recovery.inflight,
    rtt: rtt.srtt || null,
    minRtt: rtt.minRtt || null,
    rto: recovery.timer.rto,
    sendWindow: sender.window.size,
    receiveWindow: receiver.window.remaining(receiver.nxt),
    rlwnd: background?.rlwnd ?? null,
    queuingDelay: background?.queuingDelay ?? null,
    background,
    bytesAcked: Math.min(sender.scoreboard.una, sender.buffer.end) - 1,
    ...connection.counters,
  };
}

export function checkInvariants(connection: ConnectionParts): void {
  if (connection.isClosed || connection.handshake) return;
  const { sender, receiver } = connection;
  const { scoreboard, congestion, recovery } = sender;
  checkScoreboard(scoreboard);
  invariant(sender.unsent >= (sender.buffer.finished ? -1 : 0), 'nothing is sent that was not written');
  invariant(Number.isFinite(congestion.cwnd) && congestion.cwnd >= congestion.smss, 'cwnd is finite and a segment');
  invariant(scoreboard.flightSize > 0 === recovery.deadline < Infinity, 'a timer runs just while data is outstanding');
  invariant(receiver.stream.unread >= 0 && receiver.lastAckSent <= receiver.nxt, 'the user and the ACKs trail RCV.NXT');
}
