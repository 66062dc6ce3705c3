export * from './link/index.ts';
export type { Dispatcher, DispatcherOptions, TlsConnectOptions } from './net/clients.ts';
export { createStack, type StackOptions } from './net/create-stack.ts';
export type { Logger } from './net/diagnostics.ts';
export type { Server, ServerOptions } from './net/server.ts';
export type { ConnectOptions, Socket, SocketOptions } from './net/socket.ts';
export type { Stack } from './net/stack.ts';
export type { Limits } from './stack/limits.ts';
export type { Link } from './stack/public-link.ts';
export type { DropReason, StackStats } from './stack/stats.ts';
export type {
  AckSample,
  CongestionController,
  CongestionEvent,
  CongestionWindow,
  RateSample,
} from './tcp/congestion/controller.ts';
export type { BbrInfo, ConnectionEvent } from './tcp/events.ts';
export type { ConnectionInfo } from './tcp/info.ts';
export type { TcpOptions } from './tcp/options.ts';
export type { BackgroundInfo, BackgroundOptions } from './tcp/rledbat/types.ts';
export type { TcpState } from './tcp/state.ts';
