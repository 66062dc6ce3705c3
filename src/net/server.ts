import type { EventEmitter } from 'node:events';
import net from 'node:net';
import { resolveSettings, type TcpOptions, type TcpSettings } from '../tcp/options.ts';
import { requireTcp } from './arguments.ts';
import { openListening } from './listening.ts';
import { listenAsNode, normalizeArguments } from './node-internals.ts';
import type { Runtime } from './runtime.ts';
import type { Socket } from './socket.ts';

export interface ServerOptions extends net.ServerOpts, TcpOptions {}

interface AddListener<This> {
  (event: 'connection', listener: (socket: Socket) => void): This;
  (event: 'error', listener: (error: Error) => void): This;
  (event: 'drop', listener: (data?: net.DropArgument) => void): This;
  (event: string | symbol, listener: Parameters<EventEmitter['on']>[1]): This;
}

/** A `net.Server` that listens on a stack. */
export class Server extends net.Server {
  declare on: AddListener<this>;
  declare once: AddListener<this>;
}

/** Makes `server.listen()` listen on the stack in place of the kernel. */
export function attachServer(runtime: Runtime, server: net.Server, options: TcpOptions): void {
  const settings = resolveSettings(options, runtime.settings);
  server.listen = (...args: unknown[]) => {
    listenOnStack(runtime, server, args, settings);
    return server;
  };
}

/** As `server.listen(...args)`. */
export function listenOnStack(runtime: Runtime, server: net.Server, args: unknown[], settings: TcpSettings): void {
  requireTcp(normalizeArguments<object>(args)[0]);
  listenAsNode(server, args, (place) =>
    runtime.leavesToKernel(place.address, 'listen') ? undefined : openListening(runtime, server, place, settings),
  );
}
