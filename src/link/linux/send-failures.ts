import { constants } from 'node:os';
import type { LinkDropReason, LinkEvents } from '../../stack/link.ts';
import { systemError } from '../errors.ts';

const { EAGAIN, ENOBUFS, ENOMEM, EIO, ENETDOWN, ENETUNREACH, EHOSTUNREACH, ENXIO, ENODEV, EPERM } = constants.errno;
const FULL = [EAGAIN, ENOBUFS, ENOMEM];
const DOWN = [EIO, ENETDOWN, ENETUNREACH, EHOSTUNREACH, ENXIO, ENODEV];

/** @param status A negative errno. */
export function dropReason(status: number): LinkDropReason {
  if (FULL.includes(-status)) return 'linkQueueFull';
  return DOWN.includes(-status) ? 'linkDown' : 'linkSendFailed';
}

/** Counts each packet that the kernel refused, and logs each kind of refusal once. TCP treats them all as loss. */
export class SendFailures {
  readonly #name: string;
  readonly #events: Pick<LinkEvents, 'drop' | 'warn'>;
  readonly #logged = new Set<number>();

  constructor(name: string, events: Pick<LinkEvents, 'drop' | 'warn'>) {
    this.#name = name;
    this.#events = events;
  }

  /** @param status 0, or a negative errno. */
  check(status: number): void {
    if (status === 0) return;
    const reason = dropReason(status);
    this.#events.drop(reason);
    if (reason === 'linkQueueFull' || this.#logged.has(status)) return;
    this.#logged.add(status);
    const cause =
      reason === 'linkDown'
        ? 'it is down or has no route'
        : -status === EPERM
          ? 'a firewall rule forbids it'
          : 'the kernel refuses';
    this.#events.warn(`Cannot send on ${this.#name}: ${cause} (${systemError('send', status).code}).`);
  }
}
