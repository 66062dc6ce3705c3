import { ECE, type Segment } from '../../wire/segment.ts';
import { unwrap } from '../../wire/sequence.ts';
import type { RateSampler } from '../congestion/rate-sampler.ts';
import type { Tcb } from '../tcb.ts';
import { Feedback } from './feedback.ts';
import type { LossDetector } from './loss-detector.ts';
import type { Range } from './range.ts';
import type { RetransmissionTimer } from './retransmission-timer.ts';
import type { DeliveryListener } from './scoreboard.ts';

/** Applies an ACK to a connection's scoreboard and RTT estimate. One reader serves every connection in turn. */
class AckReader implements DeliveryListener {
  readonly #feedback = new Feedback();
  #detector: LossDetector | undefined = undefined;
  #sampler: RateSampler | undefined = undefined;

  /** @param ack SEG.ACK as a position, at most SND.NXT. The result is valid until the next call. */
  read(
    connection: Tcb,
    detector: LossDetector,
    segment: Segment,
    ack: number,
    now: number,
    echoedAt: number,
  ): Feedback {
    const { scoreboard, window, congestion } = connection.sender;
    const feedback = this.#feedback.reset(now, ack, echoedAt);
    feedback.acked = Math.max(0, ack - scoreboard.una);
    feedback.duplicate =
      ack === scoreboard.una && segment.length === 0 && segment.window << window.scale === window.size;
    feedback.hasSack = connection.sack && segment.sackBlocks > 0;
    feedback.ece = segment.has(ECE) && connection.sender.usesEcn;

    this.#detector = detector;
    this.#sampler = congestion.sampler;
    if (feedback.acked > 0) scoreboard.acknowledge(ack, this);
    if (feedback.hasSack) this.#readSack(connection, segment);
    this.#detector = this.#sampler = undefined;
    return feedback;
  }

  onDelivered(range: Range, end: number): void {
    this.#feedback.count(range, end);
    this.#detector?.onDelivered?.(range, end, this.#feedback);
    this.#sampler?.onDelivered(range, end);
  }

  #readSack(connection: Tcb, segment: Segment): void {
    const { context, sender } = connection;
    const { scoreboard } = sender;
    const feedback = this.#feedback;
    for (let block = 0; block < segment.sackBlocks; block++) {
      const left = sackEdge(connection, segment, 2 * block);
      const right = sackEdge(connection, segment, 2 * block + 1);
      if (left >= right || left < 1 || right > scoreboard.nxt) {
        context.drop('badSack');
      } else if (block === 0 && (right <= feedback.ack || liesInSecondBlock(connection, segment, left, right))) {
        // RFC 2883 §5.
        feedback.dsackStart = left;
        feedback.dsackEnd = right;
      } else if (right > scoreboard.una) {
        const taken = scoreboard.sack(Math.max(left, scoreboard.una), right, context.limits.scoreboardRanges, this);
        if (!taken) context.drop('scoreboardLimit');
      }
    }
  }
}

export const ackReader = new AckReader();

export function sackEdge({ sender }: Tcb, segment: Segment, index: number): number {
  return unwrap(segment.sackEdges[index] ?? 0, sender.iss, sender.scoreboard.una);
}

function liesInSecondBlock(connection: Tcb, segment: Segment, left: number, right: number): boolean {
  return (
    segment.sackBlocks > 1 && left >= sackEdge(connection, segment, 2) && right <= sackEdge(connection, segment, 3)
  );
}

/** Feeds the ACK's RTT sample to the estimator. Returns the sample for congestion control, or -1. */
export function measureRtt(connection: Tcb, timer: RetransmissionTimer, feedback: Feedback): number {
  const { rtt } = connection.sender;
  const { now, oldestSentAt, newestSentAt, echoedAt } = feedback;
  // Karn's algorithm: only a timestamp tells which transmission is acknowledged (RFC 6298 §3).
  const exact = feedback.deliversOriginal && !feedback.deliversRetransmission;
  if (!exact && !echoTimesDelivery(feedback)) return -1;

  // The oldest segment includes the peer's ACK delay, which the timeout must allow for. The newest shows the path.
  const sentAt = exact ? oldestSentAt : echoedAt;
  const { lastStall } = connection.context;
  if (!rtt.trusts(now - sentAt, sentAt < lastStall ? lastStall : undefined)) return -1;
  timer.backoff = 0;
  rtt.update(now - sentAt);
  if (!exact) return -1;
  rtt.updateMin(now - newestSentAt, now);
  return now - newestSentAt;
}

/** RFC 7323 §4.1. The ACK for a duplicate echoes the copy that came first, however long ago its own ACK was lost. */
function echoTimesDelivery({ acked, dsackEnd, echoedAt, firstSentAt }: Feedback): boolean {
  return acked > 0 && dsackEnd === 0 && echoedAt >= Math.floor(firstSentAt);
}
