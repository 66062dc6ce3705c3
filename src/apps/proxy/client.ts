import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import type { Endpoint } from '../http/connect.ts';
import { reasonOf } from '../http/errors.ts';
import type { Route } from '../http/route.ts';
import { Wire } from '../http/wire.ts';
import { handshakeTimeout, type ServiceLimits } from '../service.ts';

/** What the clients of one proxy share. */
export interface ProxySettings {
  readonly route: Route;
  readonly limits: ServiceLimits;
  readonly logger: Logger;
}

/** One connection to the proxy, whichever protocol it speaks. */
export class Client {
  readonly wire: Wire;
  readonly limits: ServiceLimits;
  /** It has no request under way, so a proxy that is stopping may close it. */
  isIdle = true;
  readonly #settings: ProxySettings;

  constructor(socket: Socket, settings: ProxySettings) {
    this.wire = new Wire(socket);
    this.limits = settings.limits;
    this.#settings = settings;
  }

  /** Hangs up on a client that takes too long over this step, however steadily its bytes trickle in. */
  async promptly<T>(step: Promise<T>): Promise<T> {
    const deadline = setTimeout(() => this.wire.socket.destroy(), handshakeTimeout(this.limits));
    try {
      return await step;
    } finally {
      clearTimeout(deadline);
    }
  }

  /** Connects on the client's behalf, and logs a failure: SOCKS has no room to tell the client why. */
  async reach<T>({ host, port }: Endpoint, open: (route: Route) => Promise<T>): Promise<T> {
    const { route, logger } = this.#settings;
    try {
      const opened = await open(route);
      logger.info({ host, port }, 'connected');
      return opened;
    } catch (error) {
      logger.warn({ host, port, reason: reasonOf(error as Error) }, 'cannot connect');
      throw error;
    }
  }

  /** Says a last word, and reads on: to close with unread data is to reset, which could overtake it (RFC 9112 §9.6). */
  async dismiss(lastWord: Buffer | string = ''): Promise<void> {
    await this.wire.write(lastWord);
    this.wire.socket.end();
    this.isIdle = true;
    const drain = async () => {
      while (await this.wire.read());
    };
    await this.promptly(drain());
  }
}
