// A live connection whose peer says anything, with numbers near enough to the truth to be taken seriously.
import assert from 'node:assert/strict';
import { matchesStream, streamAt } from '../../../src/sim/stream-pattern.ts';
import { ABSENT, ACK, CWR, ECE, FIN, PSH, RST, type Segment, SYN, URG } from '../../../src/wire/segment.ts';
import { distance } from '../../../src/wire/sequence.ts';
import { BareHost, only, PORT } from '../../support/bare-host.ts';
import { decodeTcp, icmpPacket } from '../../support/packets.ts';
import { checkNothingLeft, checkNumbers, chooseOptions, DELAYS, ORIGINS, StreamUser } from '../checks.ts';
import { Input } from '../input.ts';

const FLAGS = [ACK, ACK, ACK, ACK, ACK | PSH, ACK | ECE, ACK | CWR, ACK | URG, ACK | FIN, SYN | ACK, SYN, RST, 0];
const LONG_ENOUGH_TO_GIVE_UP = 4 * 3_600_000;

class Peer {
  readonly bare: BareHost;
  readonly user: StreamUser;
  readonly #input: Input;
  /** The first data byte in each direction. The rest count from there. */
  readonly #ourOrigin: number;
  readonly #peerOrigin: number;
  #hostSent = 0;
  #hostAcked = 0;
  #acked = 0;
  #sent = 0;
  #echo = 0;
  #lastPacket: Buffer = Buffer.alloc(0);
  #batch: Buffer[] = [];

  constructor(input: Input) {
    this.#input = input;
    const iss = input.pick(ORIGINS);
    const seq = input.pick(ORIGINS);
    this.#ourOrigin = iss + 1;
    this.#peerOrigin = seq + 1;
    const tight = { outOfOrderRanges: 3, scoreboardRanges: 8, bufferBytes: 65_536 };
    const origins = { initialSequence: () => iss, timestampOffset: () => seq - 1 };
    this.bare = new BareHost({ ...origins, limits: input.pick([{}, tight]) });
    const options = chooseOptions(input);
    const syn = {
      seq,
      mss: input.pick([1460, 536, ABSENT, 0, 1, 65_535]),
      windowScale: input.pick([7, ABSENT, 0, 14, 255]),
      sackPermitted: input.pick([true, false]),
      hasTimestamps: input.pick([true, false]),
      tsval: this.#clock,
    };
    if (input.pick([true, false])) {
      const listener = this.bare.listen(options);
      this.user = new StreamUser(this.bare.handshake({ ...syn, flags: input.pick([SYN, SYN | ECE | CWR]) }).connection);
      listener.close();
    } else {
      this.user = new StreamUser(this.bare.connect({ ...options, localPort: PORT }).connection);
      const tsecr = only(this.bare.segments()).tsval;
      this.bare.advance(input.pick(DELAYS));
      const flags = input.pick([SYN | ACK, SYN | ACK | ECE, SYN]);
      this.bare.deliver(this.bare.packet({ ...syn, flags, ack: iss + 1, tsecr }));
    }
  }

  get #clock(): number {
    return (this.#ourOrigin + Math.floor(this.bare.time)) >>> 0;
  }

  step(): void {
    const input = this.#input;
    const action = input.byte() % 16;
    if (action < 9) this.#batch.push(this.#segment());
    if (action === 8) return;
    if (this.#batch.length > 0) this.bare.deliver(...this.#batch.splice(0));
    if (action === 9 || action === 10) this.bare.advance(input.pick(DELAYS));
    else if (action === 11) this.#disturb();
    else if (action > 11) this.user.act(input);
    this.#checkOutput();
    checkNumbers(this.user.connection);
  }

  #disturb(): void {
    const { bare } = this;
    const kind = this.#input.byte() % 5;
    if (kind === 0) {
      bare.time += 300;
      bare.host.noteStall(300);
    } else if (kind === 1) bare.room = 1;
    else if (kind === 2) this.unblock();
    else {
      const header = { type: 3, code: kind === 3 ? 4 : 1, rest: this.#input.pick([1400, 600, 0]) };
      bare.deliver(icmpPacket(bare.route, header, this.#lastPacket.subarray(0, 28)));
    }
  }

  unblock(): void {
    this.bare.room = Infinity;
    this.bare.host.writable();
  }

  /** Data always holds the right bytes for its place, so whatever reaches the program can be checked. */
  #segment(): Buffer {
    const input = this.#input;
    const offset = Math.max(0, this.#near([this.#hostAcked, this.#sent]));
    const payload = streamAt(offset, input.pick([0, 0, 0, 1448, 1, 100, 9000]));
    const ack = this.#near([this.#acked, this.#hostSent]);
    if (offset < this.#hostAcked + 100_000) this.#sent = Math.max(this.#sent, offset + payload.length);
    if (ack <= this.#hostSent) this.#acked = Math.max(this.#acked, ack);
    const sackBlocks = input.pick([0, 0, 1, 1, 2, 3]);
    const edge = () => this.#ourOrigin + this.#near([this.#acked, this.#hostSent]);
    const flags = input.pick(FLAGS);
    const lie = input.pick([0, 0, 0, 0, 0, 1, -1, -5000, 2 ** 30, 2 ** 31]);
    return this.bare.packet({
      flags,
      seq: this.#peerOrigin + offset - (flags & SYN ? 1 : 0),
      ack: this.#ourOrigin + ack,
      window: input.pick([65_535, 65_535, 65_535, 0, 1, 20, 3000]),
      payload,
      sackBlocks,
      sackEdges: Uint32Array.from({ length: sackBlocks * 2 }, edge),
      hasTimestamps: input.byte() < 240,
      tsval: this.#clock + lie,
      tsecr: this.#echo + input.pick([0, 0, 0, -50, lie]),
      ecn: input.pick([0, 2, 2, 3]),
    });
  }

  #near(anchors: number[]): number {
    const input = this.#input;
    const anchor = input.pick(anchors);
    const unit = input.pick([0, 0, 1448, 1448, 1460, 1, 100, 2 ** 26]);
    return unit === 0 ? anchor : anchor + unit * (((input.byte() + 8) % 24) - 8);
  }

  #checkOutput(): void {
    for (const packet of this.bare.packets()) {
      const segment = decodeTcp(packet);
      assert(packet.length <= this.bare.link.mtu, 'a packet exceeds the MTU');
      if (segment.has(RST | SYN)) continue;
      this.#lastPacket = packet;
      this.#echo = segment.tsval;
      this.#checkSegment(segment);
    }
  }

  #checkSegment(segment: Segment): void {
    const offset = distance(segment.seq, this.#ourOrigin);
    if (segment.payloadLength > 0) {
      assert(offset + segment.payloadLength <= this.user.written, 'sent bytes that were never written');
      assert(matchesStream(segment.payload.subarray(segment.payloadStart), offset), `sent wrong bytes at ${offset}`);
    }
    if (segment.has(FIN)) assert.equal(offset + segment.payloadLength, this.user.written, 'a FIN in the wrong place');
    this.#hostSent = Math.max(this.#hostSent, offset + segment.length);
    const acked = distance(segment.ack, this.#peerOrigin);
    assert(acked >= this.#hostAcked, 'the acknowledgment number went back');
    this.#hostAcked = acked;
  }
}

export function fuzz(data: Buffer): void {
  const input = new Input(data);
  const peer = new Peer(input);
  while (!input.exhausted) peer.step();
  peer.unblock();
  peer.user.connection.close();
  peer.bare.advance(LONG_ENOUGH_TO_GIVE_UP);
  checkNothingLeft(peer.bare);
}

export function seeds(): Buffer[] {
  const write = [12, 0, 5];
  const acknowledgeAll = [0, 0, 0, 0, 1, 0, ...new Array<number>(7).fill(0)];
  return [Buffer.of(...new Array<number>(12).fill(0), ...write, 9, 2, ...acknowledgeAll, 9, 2)];
}
