// All that is used here of Node's private parts. If they change, sockets go unsteered, with a warning.
import type { Socket } from 'node:net';

interface Handle {
  readonly fd?: unknown;
  bind?(address: string, port: number): number;
  bind6?(address: string, port: number, flags: number): number;
}

function handleOf(socket: Socket): Handle | null | undefined {
  return (socket as { _handle?: Handle | null })._handle;
}

/** Undefined before the kernel's socket is made, and after it is closed. */
export function descriptorOf(socket: Socket): number | undefined {
  const fd = handleOf(socket)?.fd;
  return typeof fd === 'number' && fd >= 0 ? fd : undefined;
}

/** For a socket that is about to connect. Node would make the kernel's socket only in doing so, unless it is bound. */
export function earlyDescriptorOf(socket: Socket, family: number): number | undefined {
  if (descriptorOf(socket) === undefined) {
    if (family === 4) handleOf(socket)?.bind?.('0.0.0.0', 0);
    else if (family === 6) handleOf(socket)?.bind6?.('::', 0, 0);
  }
  return descriptorOf(socket);
}
