import type { Negotiated } from '../tcp/events.ts';

/** What the kernel tells of one socket at one moment. Sizes are bytes, times milliseconds. */
export interface TcpInfo extends Negotiated {
  /** The window is advertised in multiples of this. */
  readonly windowUnit: number;
  /** Smoothed, and the least: both from our own sending, so in a download they hardly change. */
  readonly rtt: number;
  readonly minRtt: number;
  /** The receiver's own estimate of the RTT, or 0 before its first sample. */
  readonly rcvRtt: number;
  /** The most that the kernel would advertise now. It follows the clamp down at once, and up as data arrives. */
  readonly rcvSsthresh: number;
  /** The window last advertised. Linux tells it since 6.2. */
  readonly rcvWnd: number | undefined;
  /** Since data last arrived, counted in the kernel's ticks. */
  readonly lastDataRecv: number;
  /** In order. */
  readonly bytesReceived: number;
  readonly bytesSent: number;
  readonly segmentsOutOfOrder: number;
}

/** Offsets in `struct tcp_info` of linux/tcp.h, which only ever grows at its end. */
const AT = {
  options: 5,
  wscales: 6,
  sndMss: 16,
  rcvMss: 20,
  lastDataRecv: 52,
  rcvSsthresh: 64,
  rtt: 68,
  rcvRtt: 92,
  bytesReceived: 128,
  minRtt: 148,
  bytesSent: 200,
  rcvOoopack: 224,
  rcvWnd: 232,
};
const OPTION = { timestamps: 1, sack: 2, windowScaling: 4, ecn: 8 };

export const TCP_INFO_SIZE = AT.rcvWnd + 4;

/** @param length How much of `bytes` the kernel filled. */
export function parseTcpInfo(bytes: Buffer, length: number): TcpInfo {
  if (length < AT.rcvWnd) throw new Error('this kernel tells too little of a socket');
  const u32 = (at: number) => bytes.readUInt32LE(at);
  const u64 = (at: number) => u32(at) + u32(at + 4) * 2 ** 32;
  const has = (option: number) => (bytes.readUInt8(AT.options) & option) !== 0;
  return {
    // rcv_mss is a low guess until full segments have come, and a peer may send larger ones than it takes.
    mss: Math.max(u32(AT.sndMss), u32(AT.rcvMss)),
    sack: has(OPTION.sack),
    timestamps: has(OPTION.timestamps),
    windowScaling: has(OPTION.windowScaling),
    ecn: has(OPTION.ecn),
    windowUnit: 1 << (bytes.readUInt8(AT.wscales) >> 4),
    rtt: u32(AT.rtt) / 1000,
    minRtt: u32(AT.minRtt) / 1000,
    rcvRtt: u32(AT.rcvRtt) / 1000,
    rcvSsthresh: u32(AT.rcvSsthresh),
    rcvWnd: length < TCP_INFO_SIZE ? undefined : u32(AT.rcvWnd),
    lastDataRecv: u32(AT.lastDataRecv),
    bytesReceived: u64(AT.bytesReceived),
    bytesSent: u64(AT.bytesSent),
    segmentsOutOfOrder: u32(AT.rcvOoopack),
  };
}
