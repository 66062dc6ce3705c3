import { channel } from 'node:diagnostics_channel';
import type { Observer } from '../stack/environment.ts';

/** Every channel that the library publishes on. docs/api.md describes the messages. */
export const channels = {
  clientSocket: channel('ebbtcp:client:socket'),
  serverSocket: channel('ebbtcp:server:socket'),
  connectionEvent: channel('ebbtcp:connection:event'),
  packetDrop: channel('ebbtcp:packet:drop'),
  warning: channel('ebbtcp:warning'),
};

/** The part of pino's interface that the stack uses. */
export interface Logger {
  debug(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  isLevelEnabled?(level: string): boolean;
}

export function isLogger(value: Partial<Logger> | null): boolean {
  return [value?.debug, value?.warn, value?.error].every((method) => typeof method === 'function');
}

export function hasObserverSubscribers(): boolean {
  return channels.connectionEvent.hasSubscribers || channels.packetDrop.hasSubscribers;
}

/** Publishes what a host reports, and passes it on to the recorder's observer if there is one. */
export function publishingObserver(stack: object, next: Observer | undefined): Observer {
  return {
    onPacketIn: next?.onPacketIn?.bind(next),
    onPacketOut: next?.onPacketOut?.bind(next),
    onEvent(time, connection, event) {
      next?.onEvent?.(time, connection, event);
      if (!channels.connectionEvent.hasSubscribers) return;
      const { id, localPort, remotePort } = connection;
      const remoteAddress = connection.remoteAddress.toString();
      channels.connectionEvent.publish({ stack, time, id, localPort, remoteAddress, remotePort, event });
    },
    onDrop(time, reason) {
      next?.onDrop?.(time, reason);
      channels.packetDrop.publish({ stack, time, reason });
    },
  };
}
