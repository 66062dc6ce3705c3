import type { Socket } from 'node:net';
import type { TcpOptions } from '../tcp/options.ts';
import { onArrival } from './arrivals.ts';
import { descriptorOf, earlyDescriptorOf } from './handle.ts';
import { KernelTcp } from './kernel-tcp.ts';
import { ReceiveLimit } from './receive-limit.ts';
import { firstWindow, type KernelInfo, Steering } from './steering.ts';
import { whyNoSteering } from './support.ts';
import { Tracer, type TraceSink } from './tracer.ts';

/** It has only `background`, which is then null, until the socket connects and where it is not steered. */
export type SocketInfo = Partial<KernelInfo> & Pick<KernelInfo, 'background'>;

export type BackgroundSocket<S extends Socket = Socket> = S & { info(): SocketInfo };

export interface SteerOptions {
  readonly background: TcpOptions['background'];
  readonly receiveLimit?: TcpOptions['receiveLimit'];
  warn(code: string, message: string): void;
  readonly trace?: TraceSink | undefined;
}

/**
 * Makes a TCP or TLS socket give way. Node goes on owning and reading it. Where it cannot be steered, the socket
 * carries on as an ordinary one, with a warning.
 */
export function steer<S extends Socket>(socket: S, options: SteerOptions): BackgroundSocket<S> {
  if ('info' in socket) return socket as BackgroundSocket<S>;
  const { receiveLimit, warn, trace } = options;
  const background = options.background === true ? {} : (options.background ?? false);
  let steering: Steering | undefined;
  const steerable = Object.assign(socket, { info: (): SocketInfo => steering?.info() ?? { background: null } });
  if (!background && !trace && !receiveLimit) return steerable;
  const obstacle = whyNoSteering();
  if (obstacle) {
    if (background || trace)
      warn(NOT_GIVING_WAY, background ? notGivingWay(obstacle) : `The trace will be empty. ${obstacle}`);
    return steerable;
  }

  function orWarn(action: () => void): void {
    try {
      action();
    } catch (error) {
      const failed = steering;
      steering = undefined;
      if (failed) orWarn(() => failed.release());
      warn(NOT_GIVING_WAY, notGivingWay(`A socket cannot be steered: ${(error as Error).message}.`));
    }
  }

  function prepare(address: string, family: number): void {
    const window = background ? firstWindow(background, address) : receiveLimit && Math.ceil(receiveLimit(0));
    const fd = window ? earlyDescriptorOf(socket, family) : undefined;
    if (window && fd !== undefined) new KernelTcp(fd).prepare(window);
  }

  function start(): void {
    if (socket.destroyed) return;
    const fd = descriptorOf(socket);
    if (fd === undefined) throw new Error('it has no descriptor');
    const tcp = new KernelTcp(fd);
    // Node closes the descriptor some time before it says so, and the number may be reused.
    const stop = onArrival(fd, () => descriptorOf(socket) === fd && orWarn(() => steering?.update(performance.now())));
    socket.once('close', () => {
      stop();
      trace?.({ type: 'state', state: 'CLOSED' });
    });
    const tracer = trace && new Tracer(trace, socket, tcp.info());
    const limit = receiveLimit ? new ReceiveLimit(tcp, receiveLimit) : undefined;
    steering = new Steering(tcp, { background, limit, address: socket.remoteAddress ?? '', tracer }, performance.now());
    const fallback = steering.info().background?.fallback;
    if (fallback) warn('EBBTCP_NO_TIMESTAMPS', fallback);
  }

  socket.on('connectionAttempt', (address: string, _port: number, family: number) =>
    orWarn(() => prepare(address, family)),
  );
  socket.prependListener('connect', () => orWarn(start));
  if (!socket.connecting) orWarn(start);
  return steerable;
}

const NOT_GIVING_WAY = 'EBBTCP_NOT_GIVING_WAY';

function notGivingWay(reason: string): string {
  return `Downloads will not give way to other traffic. ${reason}`;
}
