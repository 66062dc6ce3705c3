export { LinkError } from './errors.ts';
export { ethernet } from './ethernet/ethernet.ts';
export type { EthernetOptions } from './ethernet/settings.ts';
export { type HostInterfaceOptions, hostInterface } from './host-interface/host-interface.ts';
export { dropPrivileges, type InvokingUser } from './privileges.ts';
export { type StreamLinkOptions, streamLink } from './stream/stream-link.ts';
export { type TunOptions, tun } from './tun/tun.ts';
