import { ACK, RST, SYN } from '../../wire/segment.ts';
import { tcpOffset } from './port-filter.ts';

const flagsOf = (buffer: Buffer, start: number) => buffer[tcpOffset(buffer, start) + 13] ?? 0;
const isSynAck = (buffer: Buffer, start: number) => (flagsOf(buffer, start) & (SYN | ACK)) === (SYN | ACK);

/** The addresses, ports and sequence number of a SYN or a reset. Undefined for other segments. */
function fingerprint(buffer: Buffer, start: number): string | undefined {
  if ((flagsOf(buffer, start) & (SYN | RST)) === 0) return undefined;
  const [from, to] = buffer.readUInt8(start) >> 4 === 4 ? [12, 20] : [8, 40];
  const tcp = tcpOffset(buffer, start);
  return buffer.toString('latin1', start + from, start + to) + buffer.toString('latin1', tcp, tcp + 8);
}

/**
 * Decides by which socket the replies to our own connections come in. The packet socket sees them on the wire, and
 * knows most about them. The raw socket sees them as a kernel socket would: after the firewall, and after the host has
 * undone its own NAT or IPsec. So the SYN-ACK is always taken from the raw socket, and if the wire never showed it in
 * that form, so is all that follows.
 */
export class Replies {
  /** Ports whose segments all come by the raw socket. */
  readonly translated = new Set<number>();
  /** Ports that have connected, each with its latest SYN or reset on the wire. */
  readonly #seen = new Map<number, string | undefined>();
  readonly #drainWire: () => void;
  readonly #onTranslated: () => void;

  constructor(drainWire: () => void, onTranslated: () => void) {
    this.#drainWire = drainWire;
    this.#onTranslated = onTranslated;
  }

  expect(port: number): void {
    this.#seen.set(port, undefined);
  }

  isClient(port: number): boolean {
    return this.#seen.has(port);
  }

  forget(port: number): void {
    this.#seen.delete(port);
    this.translated.delete(port);
  }

  takesFromWire(port: number, buffer: Buffer, start: number): boolean {
    if (!this.#seen.has(port)) return true;
    if (this.translated.has(port)) return false;
    const print = fingerprint(buffer, start);
    if (print === undefined) return true;
    this.#seen.set(port, print);
    return !isSynAck(buffer, start);
  }

  takesFromHost(port: number, buffer: Buffer, start: number): boolean {
    if (this.translated.has(port)) return true;
    const print = this.#seen.has(port) ? fingerprint(buffer, start) : undefined;
    if (print === undefined) return false;
    // The kernel queued the wire's copy first, but the event loop may have come here first.
    if (this.#seen.get(port) !== print) this.#drainWire();
    if (!this.#seen.has(port)) return false;
    const onWire = this.#seen.get(port) === print;
    if (!isSynAck(buffer, start)) return !onWire;
    if (!onWire) {
      this.translated.add(port);
      this.#onTranslated();
    }
    return true;
  }
}
