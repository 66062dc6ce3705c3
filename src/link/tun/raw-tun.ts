import { NO_BYTES } from '../../wire/segment.ts';
import { deviceGone } from '../linux/devices.ts';
import { type PacketEvents, PacketIo } from '../linux/packet-io.ts';
import { listOf, parseHostAddress } from '../options.ts';
import { openTunDevice } from './device.ts';

interface RawTunOptions {
  name: string;
  hostAddress?: string | readonly string[];
  mtu?: number;
  /** One finished IP packet within the MTU, `buffer[start, end)`. The buffer is reused after `onBatchEnd`. */
  onPacket(buffer: Buffer, start: number, end: number): void;
  onBatchEnd?(): void;
  /** The device was deleted. */
  onError?(error: Error): void;
}

export interface RawTun {
  /** Hands the kernel one IP packet. False if it was refused. */
  write(buffer: Buffer, start?: number, end?: number): boolean;
  /** Delivers what has arrived, without waiting for the event loop. */
  drain(): void;
  /** It starts out keeping the process alive. */
  setRef(ref: boolean): void;
  close(): void;
}

/** A TUN device with no stack on it and no offload, for a program that forwards packets. */
export function openRawTun(options: RawTunOptions): RawTun {
  const hostAddresses = listOf(options.hostAddress).map(parseHostAddress);
  const { fd, name } = openTunDevice({ name: options.name, hostAddresses, mtu: options.mtu, offload: false });
  const ignore = () => {};
  const events: PacketEvents = {
    receive: ({ buffer, start, end }) => options.onPacket(buffer, start, end),
    endBatch: options.onBatchEnd ?? ignore,
    writable: ignore,
    drop: ignore,
  };
  const failed = () => {
    io.close();
    options.onError?.(deviceGone(name));
  };
  const io = new PacketIo(fd, events, { source: 'tun', virtio: false, failed });
  io.setRef(true);
  return {
    write: (payload, start = 0, end = payload.length) =>
      io.write(undefined, undefined, {
        header: NO_BYTES,
        headerLength: 0,
        payload,
        payloadStart: start,
        payloadLength: end - start,
      }) === 0,
    drain: () => io.drain(),
    setRef: (ref) => io.setRef(ref),
    close: () => io.close(),
  };
}
