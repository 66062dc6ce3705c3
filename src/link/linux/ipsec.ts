import type { Flow } from '../../stack/link.ts';
import { IpAddress } from '../../wire/address.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { inPrefix } from '../prefixes.ts';
import { type Message, NetlinkSocket, NLM_F_DUMP, parseAttributes } from './netlink.ts';
import { AF_INET, AF_INET6 } from './sockets.ts';

// The kernel's IPsec policies, by the names of linux/xfrm.h.

const NETLINK_XFRM = 6;
const XFRMGRP_POLICY = 8;
const XFRM_MSG = { NEWPOLICY: 0x13, DELPOLICY: 0x14, GETPOLICY: 0x15, UPDPOLICY: 0x19, FLUSHPOLICY: 0x1d };
const XFRMA_POLICY = 7;
const XFRM_POLICY_OUT = 1;
const POLICY_ID_LENGTH = 64;
/** Offsets in `xfrm_userpolicy_info`, which starts with the selector. Each port is followed by its mask. */
const AT = { daddr: 0, saddr: 16, dport: 32, sport: 36, family: 40, prefixlen: 42, proto: 44, index: 156, dir: 160 };

export interface Policy {
  readonly selectsPorts: boolean;
  matches(flow: Flow): boolean;
}

/** Undefined unless the policy may apply to outgoing TCP. */
function parsePolicy(info: Buffer): Policy | undefined {
  const socketFamily = info.readUInt16LE(AT.family);
  if (info[AT.dir] !== XFRM_POLICY_OUT || (info[AT.proto] !== 0 && info[AT.proto] !== PROTOCOL_TCP)) return undefined;
  if (socketFamily !== AF_INET && socketFamily !== AF_INET6) return undefined;
  const prefix = (at: number, lengthAt: number) => ({
    address: new IpAddress().read(socketFamily === AF_INET ? 4 : 6, info, at),
    prefixLength: info.readUInt8(lengthAt),
  });
  const [to, from] = [prefix(AT.daddr, AT.prefixlen), prefix(AT.saddr, AT.prefixlen + 1)];
  const mask = (at: number) => info.readUInt16BE(at + 2);
  const fits = (port: number, at: number) => ((port ^ info.readUInt16BE(at)) & mask(at)) === 0;
  return {
    selectsPorts: (mask(AT.dport) | mask(AT.sport)) !== 0,
    matches: ({ localAddress, localPort, remoteAddress, remotePort }) =>
      inPrefix(remoteAddress, to) &&
      inPrefix(localAddress, from) &&
      fits(remotePort, AT.dport) &&
      fits(localPort, AT.sport),
  };
}

/**
 * The policies for outgoing TCP. Asking for them takes CAP_NET_ADMIN, but a subscription outlives it, so the list is
 * read once and then kept up from the kernel's notices.
 */
export class IpsecPolicies {
  /** False where the list could not be read, or notices were lost since. */
  known = false;
  readonly #policies = new Map<number, Policy>();
  #notices: NetlinkSocket | undefined;

  constructor(onChange: () => void) {
    try {
      this.#notices = new NetlinkSocket(NETLINK_XFRM);
      this.#notices.subscribe(XFRMGRP_POLICY, (messages, lost) => {
        for (const message of messages) this.#apply(message);
        if (lost) this.#read();
        onChange();
      });
      this.#read();
    } catch {
      this.close();
    }
  }

  list(): Policy[] {
    return [...this.#policies.values()];
  }

  catchUp(): void {
    this.#notices?.catchUp();
  }

  close(): void {
    this.#notices?.close();
    this.#notices = undefined;
  }

  #read(): void {
    let socket: NetlinkSocket | undefined;
    try {
      socket = new NetlinkSocket(NETLINK_XFRM);
      const bodies = socket.request(XFRM_MSG.GETPOLICY, NLM_F_DUMP, Buffer.alloc(0));
      this.#policies.clear();
      for (const body of bodies) this.#apply({ type: XFRM_MSG.NEWPOLICY, body });
      this.known = true;
    } catch {
      this.known = false;
    } finally {
      socket?.close();
    }
  }

  #apply({ type, body }: Message): void {
    if (type === XFRM_MSG.NEWPOLICY || type === XFRM_MSG.UPDPOLICY) {
      const policy = parsePolicy(body);
      if (policy) this.#policies.set(body.readUInt32LE(AT.index), policy);
    } else if (type === XFRM_MSG.DELPOLICY) {
      const info = parseAttributes(body, POLICY_ID_LENGTH).get(XFRMA_POLICY);
      if (info) this.#policies.delete(info.readUInt32LE(AT.index));
    } else if (type === XFRM_MSG.FLUSHPOLICY) this.#policies.clear();
  }
}
