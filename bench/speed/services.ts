/** gvisor.go has the first four too. */
export const PORT = { echo: 7, sink: 9, reply: 13, source: 19, http: 80, firstSized: 6000, firstIdle: 7000 };

/** In KiB. Each has a source of its own, from `firstSized` on. */
export const WRITE_SIZES = [16, 64, 256, 1024];

/** One client process for each, so that none runs out of descriptors or ports. */
export const IDLE_PORTS = 25;

/** Across veth, `stack` is the address of the server's host, and `own` the one that `ethernet()` takes. */
export const ADDRESS = { kernel: '10.99.0.1', stack: '10.99.0.2', own: '10.99.0.9' };

/** The servers that sit on `eth0`, with the client in another namespace. */
export const ON_VETH = ['hostInterface()', 'hostInterface(), direct', 'ethernet()', 'rawSocket()'] as const;

export type ServerName =
  'ebbtcp' | 'ebbtcp, background' | 'ebbtcp, offload off' | 'node:net' | (typeof ON_VETH)[number];
