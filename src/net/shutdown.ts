import { setTimeout as sleep } from 'node:timers/promises';
import type { OpenSocket, Runtime } from './runtime.ts';

/** A socket that has written nothing for this long has nothing more on its way down from TLS or a pipe. */
const QUIET = 10;

export function closeSocket(open: OpenSocket, reset: boolean): void {
  open.close(reset);
  open.socket?.destroy();
}

/** Ends each socket once it has stopped writing, and waits until the peers have acknowledged all, or for `timeout`. */
export async function drainSockets(runtime: Runtime, timeout: number): Promise<void> {
  const { driver, sockets } = runtime;
  const deadline = driver.now() + timeout;
  const written = new Map<OpenSocket, number>();
  while (!runtime.closed && (sockets.size > 0 || driver.busy) && driver.now() < deadline) {
    for (const socket of sockets) {
      if (!socket.isWriting && written.get(socket) === socket.bytesWritten) closeSocket(socket, false);
      else written.set(socket, socket.bytesWritten);
    }
    await sleep(Math.min(QUIET, deadline - driver.now()));
  }
}

/**
 * Does at once what a kernel does for a process that has gone: a FIN where all was delivered, and otherwise a reset, so
 * that no peer waits for us or takes a part for the whole. Returns the number of resets.
 */
export function abandonConnections(runtime: Runtime): number {
  const writing = [...runtime.sockets].filter((socket) => socket.isWriting);
  for (const socket of writing) closeSocket(socket, true);
  let resets = writing.length;
  for (const connection of [...runtime.host.connections()]) {
    connection.user = undefined;
    if (connection.hasUndeliveredData) {
      connection.abort();
      resets++;
    } else {
      connection.close();
    }
  }
  runtime.host.endBatch();
  return resets;
}

/** Frees what is left without a word to the peers, for whom a reset could cost data that they have yet to read. */
export function forgetConnections({ host }: Runtime): void {
  for (const connection of host.connections()) connection.terminate(undefined);
  host.abortAll('ECONNABORTED');
}

const running = new Set<Runtime>();

function onExit(): void {
  for (const runtime of running) abandonConnections(runtime);
}

export function abandonAtExit(runtime: Runtime): void {
  if (running.size === 0) process.on('exit', onExit);
  running.add(runtime);
}

export function forgetAtExit(runtime: Runtime): void {
  running.delete(runtime);
  if (running.size === 0) process.off('exit', onExit);
}
