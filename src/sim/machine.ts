import type { Observer } from '../stack/environment.ts';
import { Host } from '../stack/host.ts';
import { InboundPacket } from '../stack/inbound-packet.ts';
import type { OutboundPacket } from '../stack/link.ts';
import type { IpAddress } from '../wire/address.ts';
import type { Alarm, Clock } from './clock.ts';
import { Packet } from './path/packet.ts';
import type { Random } from './random.ts';
import type { HostOptions } from './scenario.ts';

type Tuning = Pick<ConstructorParameters<typeof Host>[0], 'limits' | 'initialSequence' | 'timestampOffset'>;

export interface MachineOptions extends HostOptions<number>, Tuning {
  observer?: Observer;
}

/** Keeps rounding from making a skewed clock read just short of the deadline that it was woken for. */
const NANOSECOND = 1e-6;

/** A real `Host`, with the clock, the link and the event loop that Node would give it. */
export class Machine implements Alarm {
  readonly address: IpAddress;
  readonly host: Host;
  readonly #clock: Clock;
  readonly #speed: number;
  #alarm = Number.POSITIVE_INFINITY;
  #wantsBatchEnd = false;
  #stalledUntil = 0;
  /** Undefined while the process runs. */
  #stalledSince: number | undefined;
  readonly #inbox: Packet[] = [];
  readonly #inbound = new InboundPacket();
  readonly #tasks: (() => void)[] = [];

  constructor(clock: Clock, random: Random, address: IpAddress, send: (p: Packet) => void, options: MachineOptions) {
    const { mtu = 1500, clockSkew = 0, stalls = [], observer, ...tuning } = options;
    const speed = 1 + clockSkew / 1e6;
    this.address = address;
    this.#clock = clock;
    this.#speed = speed;
    this.host = new Host({
      ...tuning,
      observer: observer && speed !== 1 ? onTrueTime(observer, speed) : observer,
      link: {
        addresses: [address],
        mtu,
        offload: false,
        sharesAddress: false,
        send(packet) {
          send(assemble(packet));
          return true;
        },
      },
      environment: {
        now: () => clock.now * speed,
        fillRandom: (bytes) => random.fill(bytes),
        setAlarm: (deadline) => {
          this.#alarm = deadline;
        },
        defer: () => {
          this.#wantsBatchEnd = true;
        },
        setBusy() {},
      },
    });
    clock.watch(this);
    for (const { at, duration } of stalls) {
      clock.at(at, () => {
        this.#stalledSince ??= at;
        this.#stalledUntil = Math.max(this.#stalledUntil, at + duration);
      });
    }
  }

  get deadline(): number {
    if (this.#stalledSince !== undefined) return this.#stalledUntil;
    if (this.#wantsBatchEnd || this.#inbox.length > 0 || this.#tasks.length > 0) return this.#clock.now;
    return this.#speed === 1 ? this.#alarm : this.#alarm / this.#speed + NANOSECOND;
  }

  deliver(packet: Packet): void {
    this.#inbox.push(packet);
  }

  /** Runs a piece of the host's program at `time`, or as soon after as the process runs. */
  at(time: number, task: () => void): void {
    this.#clock.at(time, () => this.#tasks.push(task));
  }

  /** One turn of the event loop: packets before timers, as on a device. */
  ring(): void {
    const { host } = this;
    if (this.#stalledSince !== undefined) host.noteStall(this.#clock.now - this.#stalledSince);
    this.#stalledSince = undefined;
    if (this.#tasks.length > 0) for (const task of this.#tasks.splice(0)) task();
    const inbox = this.#inbox;
    if (inbox.length > 0 || this.#wantsBatchEnd) {
      for (const { bytes, length, corrupted } of inbox) {
        const packet = this.#inbound.reset(bytes, 0, length);
        // Like a network card, the link vouches for the checksums that are right, and leaves the others to the stack.
        packet.checksumTrusted = !corrupted;
        host.receive(packet);
      }
      this.#wantsBatchEnd = false;
      host.endBatch();
      while (inbox.length > 0) inbox.pop()?.release();
    }
    if (this.#alarm <= this.#clock.now * this.#speed) {
      this.#alarm = Number.POSITIVE_INFINITY;
      host.runTimers();
    }
  }
}

function assemble({ header, headerLength, payload, payloadStart, payloadLength }: OutboundPacket): Packet {
  const packet = Packet.take(headerLength + payloadLength);
  const { bytes } = packet;
  // For so few bytes a loop beats the call into the runtime.
  for (let at = 0; at < headerLength; at++) bytes[at] = header[at] ?? 0;
  if (payloadLength > 0) payload.copy(bytes, headerLength, payloadStart, payloadStart + payloadLength);
  return packet;
}

/** Puts what a host with a skewed clock reports on the same time axis as everything else. */
function onTrueTime(observer: Observer, speed: number): Observer {
  const { onEvent, onPacketIn, onPacketOut, onDrop } = observer;
  return {
    onEvent: onEvent && ((time, ...rest) => onEvent.call(observer, time / speed, ...rest)),
    onPacketIn: onPacketIn && ((time, ...rest) => onPacketIn.call(observer, time / speed, ...rest)),
    onPacketOut: onPacketOut && ((time, ...rest) => onPacketOut.call(observer, time / speed, ...rest)),
    onDrop: onDrop && ((time, ...rest) => onDrop.call(observer, time / speed, ...rest)),
  };
}
