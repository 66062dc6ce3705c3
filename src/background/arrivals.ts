import { addon, READABLE } from '../link/linux/addon.ts';

const listeners = new Map<number, () => void>();
const ready = new Int32Array(256);
let epoll: number | undefined;

/**
 * Calls `listener` whenever data has arrived on a socket, whoever reads it and however late. Node's own events would
 * not do: they stop under backpressure, and under TLS. It keeps nothing alive. Returns a function that ends it.
 */
export function onArrival(fd: number, listener: () => void): () => void {
  epoll ??= open();
  addon().epollAdd(epoll, fd);
  listeners.set(fd, listener);
  // By the time we hear of a close, the number may be another socket's.
  return () => void (listeners.get(fd) === listener && listeners.delete(fd));
}

function open(): number {
  const set = addon().openEpoll();
  addon().watch(set, () => {
    for (const fd of ready.subarray(0, addon().epollTake(set, ready))) listeners.get(fd)?.();
  });
  addon().poll(set, READABLE);
  return set;
}
