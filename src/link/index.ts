export { LinkError } from './errors.ts';
export { ethernet } from './ethernet.ts';
export type { EthernetOptions } from './ethernet-settings.ts';
export { type HostInterfaceOptions, hostInterface } from './host-interface.ts';
export { dropPrivileges, type InvokingUser } from './privileges.ts';
export { type StreamLinkOptions, streamLink } from './stream-link.ts';
export { type TunOptions, tun } from './tun.ts';
