import type { Range, SendState } from '../recovery/range.ts';
import type { RateSample } from './controller.ts';

/** RS (§2.3, §4.1.2.1.3). */
export class Sample implements RateSample {
  deliveryRate = 0;
  delivered = 0;
  interval = 0;
  isAppLimited = false;
  /** The process was paused for so much of the interval that the rate says little of the path. */
  spansPause = false;
  txInFlight = 0;
  lost = 0;
  /** -1 if the ACK names no data, as a duplicate ACK without SACK does. */
  priorDelivered = -1;
  now = 0;
  rtt = -1;
  newlyAcked = 0;
  /** C.inflight once the ACK and the losses that it shows are taken in. */
  inflight = 0;
}

/** Delivery rate samples (draft-ietf-ccwg-bbr §4.1.2). A range stands for the draft's packet, as §4.1.3.1 advises. */
export class RateSampler {
  /** Refilled for every ACK. */
  readonly sample = new Sample();
  /** C.delivered and C.lost. */
  delivered = 0;
  lost = 0;
  #deliveredTime = 0;
  #firstSendTime = 0;
  /**
   * How long all that was sent would have taken at the pacing rate. The send rate is what bounds a sample when ACKs
   * bunch (§4.1.1.2.4), so the pacer's catching up after a late timer must not count as a higher one.
   */
  #pacedTime = 0;
  #firstPacedTime = 0;
  /** C.app_limited. */
  #appLimited = 0;
  /** The last range sent of those that the current ACK delivers, and how far it does. */
  #newest: Range | undefined = undefined;
  #newestEnd = 0;

  get isAppLimited(): boolean {
    return this.#appLimited !== 0;
  }

  /** MarkConnectionAppLimited (§4.1.2.4). */
  markAppLimited(inflight: number): void {
    this.#appLimited = Math.max(this.delivered + inflight, 1);
  }

  /**
   * OnPacketSent (§4.1.2.2).
   * @param inflight With this range.
   * @param alone Nothing else is outstanding.
   */
  onSent(range: Range, inflight: number, alone: boolean, pacingRate = Infinity): void {
    if (alone) {
      this.#firstSendTime = this.#deliveredTime = range.sentAt;
      this.#firstPacedTime = this.#pacedTime;
    }
    this.#pacedTime += range.length / pacingRate;
    range.sendState = {
      delivered: this.delivered,
      lost: this.lost,
      deliveredTime: this.#deliveredTime,
      firstSendTime: this.#firstSendTime,
      pacedTime: this.#pacedTime,
      firstPacedTime: this.#firstPacedTime,
      isAppLimited: this.isAppLimited,
      txInFlight: inflight,
      end: range.end,
    };
  }

  /** UpdateRateSample (§4.1.2.3). An ACK delivers the parts of one transmission in order of sequence. */
  onDelivered(range: Range, end: number): void {
    if (this.#newest && range.order < this.#newest.order) return;
    this.#newest = range;
    this.#newestEnd = end;
  }

  /** GenerateRateSample (§4.1.2.3), once `delivered` counts the ACK. Undefined if it delivers nothing. */
  generate(now: number, newlyAcked: number, rtt: number, inflight: number, minRtt: number): Sample | undefined {
    const rs = this.sample;
    const range = this.#newest;
    const packet = range?.sendState;
    this.#newest = undefined;
    if (newlyAcked === 0) return undefined;
    this.#deliveredTime = now;
    if (this.delivered > this.#appLimited) this.#appLimited = 0;

    rs.now = now;
    rs.rtt = rtt;
    rs.newlyAcked = newlyAcked;
    rs.inflight = inflight;
    if (!range || !packet) {
      rs.priorDelivered = -1;
      rs.deliveryRate = rs.delivered = rs.interval = rs.txInFlight = rs.lost = 0;
      return rs;
    }
    this.#firstSendTime = range.sentAt;
    this.#firstPacedTime = packet.pacedTime;
    rs.priorDelivered = packet.delivered;
    rs.isAppLimited = packet.isAppLimited;
    rs.txInFlight = txInFlight(packet, this.#newestEnd);
    rs.lost = this.lost - packet.lost;
    rs.delivered = this.delivered - packet.delivered;
    const sendElapsed = Math.max(range.sentAt - packet.firstSendTime, packet.pacedTime - packet.firstPacedTime);
    rs.interval = Math.max(sendElapsed, now - packet.deliveredTime);
    // A shorter interval comes from taking the ACK of an original for that of its retransmission.
    rs.deliveryRate = rs.interval >= minRtt && rs.interval > 0 ? rs.delivered / rs.interval : 0;
    return rs;
  }
}

/** P.tx_in_flight for the part of a transmission that ends at `end`. */
export function txInFlight(packet: SendState, end: number): number {
  return packet.txInFlight - Math.max(0, packet.end - end);
}
