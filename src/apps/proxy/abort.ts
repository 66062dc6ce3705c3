import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { reset } from '../service.ts';

const LONGEST_PAUSE = 1000;

/** Passes a failure on. A reset drops the send buffer, so it waits until the peer has all that was written. */
export async function resetAfterDelivery(socket: Socket): Promise<void> {
  for (let pause = 5; !socket.destroyed && (await hasUnacknowledged(socket)); pause *= 2) {
    await sleep(Math.min(pause, LONGEST_PAUSE));
  }
  reset(socket);
}

async function hasUnacknowledged(socket: Socket & { info?(): { state?: string; bytesAcked?: number } }) {
  const { state, bytesAcked } = socket.info?.() ?? {};
  if (state !== undefined && bytesAcked !== undefined) return state !== 'CLOSED' && bytesAcked < socket.bytesWritten;
  // Node has no call for a kernel socket's send queue, but proc_net(5) lists it as tx_queue.
  const table = await readFile(`/proc/net/tcp${socket.localFamily === 'IPv6' ? 6 : ''}`, 'latin1').catch(() => '');
  const [local, remote] = [socket.localPort, socket.remotePort].map((port) => port?.toString(16).padStart(4, '0'));
  return new RegExp(`:${local} \\w+:${remote} \\w\\w (?!0{8})`, 'i').test(table);
}
