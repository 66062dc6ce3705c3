import net from 'node:net';
import { isTcp } from './arguments.ts';
import { isBound, normalizeArguments } from './node-internals.ts';
import type { Runtime } from './runtime.ts';
import { listenOnStack } from './server.ts';
import { type ConnectOptions, connectOnStack } from './socket.ts';

/**
 * Puts every TCP socket and server of this thread on a stack, and so `tls`, `http`, `http2` and `fetch` too. Given the
 * error with which the stack failed to open, they fail with that, so that none uses the kernel unnoticed.
 */
export function takeOver(runtime: Runtime | Error): void {
  const { connect } = net.Socket.prototype;
  const { listen } = net.Server.prototype;
  if (!(runtime instanceof Error)) runtime.isRegistered = true;

  /** Other names are judged by their addresses, once those are known. */
  const staysWithKernel = (host: unknown, purpose: 'connect' | 'listen') => {
    if (typeof host !== 'string') return false;
    const address = host === 'localhost' ? '127.0.0.1' : host;
    return runtime instanceof Error ? /^(127\.[\d.]+|::1)$/.test(address) : runtime.leavesToKernel(address, purpose);
  };

  net.Socket.prototype.connect = function (this: net.Socket, ...args: unknown[]) {
    const [options] = normalizeArguments<ConnectOptions>(args);
    const host = options.host || 'localhost';
    const isLocal = (net.isIP(host) || !options.lookup) && staysWithKernel(host, 'connect');
    if (isLocal || !isTcp(options) || isBound(this)) return Reflect.apply(connect, this, args);
    if (runtime instanceof Error) return this.destroy(runtime);
    connectOnStack(runtime, this, args);
    return this;
  };

  net.Server.prototype.listen = function (this: net.Server, ...args: unknown[]) {
    const [options] = normalizeArguments<net.ListenOptions>(args);
    if (!isTcp(options) || staysWithKernel(options.host, 'listen')) return Reflect.apply(listen, this, args);
    if (runtime instanceof Error) process.nextTick(() => this.emit('error', runtime));
    else listenOnStack(runtime, this, args, runtime.settings);
    return this;
  };
}
