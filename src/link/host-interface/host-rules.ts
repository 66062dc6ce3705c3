import type { Flow } from '../../stack/link.ts';
import type { IpAddress } from '../../wire/address.ts';
import { addressKey } from '../../wire/ip.ts';
import { PROTOCOL_TCP } from '../../wire/ip-header.ts';
import { codeOf } from '../errors.ts';
import { IpsecPolicies, type Policy } from '../linux/ipsec.ts';
import type { NetlinkSocket } from '../linux/netlink.ts';
import { type Route, type RouteQuery, type Rtnetlink, type RuleSelectors, watchRoutes } from '../linux/rtnetlink.ts';
import type { Scope } from '../linux/sockets.ts';
import type { Trial } from '../linux/trial-connection.ts';
import { invokingUid } from '../privileges.ts';

/** A flood of SYNs must not fill memory with verdicts. */
const MOST_VERDICTS = 4096;

/** What the kernel's routing and IPsec see of a link's packets. They never see a raw socket's ports. */
export type Visible = 'addresses and protocol' | 'destination';

/** Finds the flows whose raw packets the host would treat otherwise than those of a kernel socket. */
export class HostRules {
  readonly #kernel: Rtnetlink;
  readonly #scope: Scope;
  readonly #visible: Visible;
  /** What every lookup has in common. */
  readonly #base: RouteQuery;
  readonly #notices: NetlinkSocket;
  readonly #ipsec: IpsecPolicies;
  readonly #verdicts = new Map<string, string | undefined>();
  #blindSpots: (RuleSelectors & { policies: Policy[] }) | undefined;

  constructor(kernel: Rtnetlink, scope: Scope & { deviceIndex: number }, visible: Visible) {
    const forget = () => {
      this.#blindSpots = undefined;
      this.#verdicts.clear();
    };
    this.#kernel = kernel;
    this.#scope = scope;
    this.#base = { ...scope, uid: invokingUid(), protocol: PROTOCOL_TCP };
    this.#visible = visible;
    this.#notices = watchRoutes(forget);
    this.#ipsec = new IpsecPolicies(forget);
  }

  /** False on most hosts, where no packet needs a look. */
  get mayObject(): boolean {
    const { ports, policies } = this.#readBlindSpots();
    return ports || policies.length > 0 || this.#visible === 'destination';
  }

  /** The route that a kernel socket would take. Throws where it has none. */
  route(destination: IpAddress, query: RouteQuery): Route {
    return this.#kernel.route(destination, { ...this.#base, ...query });
  }

  /** Why the flow's packets must not be sent, as a clause; undefined if they may. */
  objection(flow: Flow): string | undefined {
    const key = `${addressKey(flow.localAddress)} ${flow.localPort} ${addressKey(flow.remoteAddress)} ${flow.remotePort}`;
    if (!this.#verdicts.has(key)) {
      if (this.#verdicts.size >= MOST_VERDICTS) this.#verdicts.clear();
      this.#verdicts.set(key, this.#judge(flow));
    }
    return this.#verdicts.get(key);
  }

  /** The same for a new connection, where a kernel socket has tried first. @param mtu That of our own packets. */
  objectionToOpening(flow: Flow, trial: Trial | undefined, mtu: () => number): string | undefined {
    this.#notices.catchUp();
    this.#ipsec.catchUp();
    const objection = this.mayObject ? this.objection(flow) : undefined;
    if (objection !== undefined || trial === undefined) return objection;
    const { mark, deviceName } = this.#scope;
    if (trial.redirected || trial.mark !== mark || trial.deviceName !== deviceName) {
      return 'a program attached to the cgroup steers its sockets';
    }
    // IPsec takes room from the MTU, and a policy that still lacks its keys gives that of no device at all.
    if (!this.#ipsec.known && trial.mtu !== mtu()) return 'an IPsec policy seems to select by port or protocol';
    return undefined;
  }

  /** An IPv6 socket that was bound to no address keeps the route that it found before it had one, if it found any. */
  objectionToSource(flow: Omit<Flow, 'localPort'>): string | undefined {
    const { localAddress, remoteAddress, remotePort } = flow;
    this.#notices.catchUp();
    if (remoteAddress.family === 4 || !this.#readBlindSpots().source) return undefined;
    try {
      this.route(remoteAddress, { remotePort });
    } catch {
      return undefined;
    }
    const same = this.#sameWay(remoteAddress, { remotePort }, { localAddress, remotePort });
    return same ? undefined : 'a routing rule by source applies only to sockets that are bound to it';
  }

  close(): void {
    this.#notices.close();
    this.#ipsec.close();
  }

  #readBlindSpots() {
    this.#blindSpots ??= {
      ...this.#kernel.ruleSelectors(),
      policies: this.#ipsec.list().filter(({ selectsPorts }) => selectsPorts || this.#visible === 'destination'),
    };
    return this.#blindSpots;
  }

  #judge(flow: Flow): string | undefined {
    const { protocol, policies } = this.#readBlindSpots();
    const policy = policies.find((each) => each.matches(flow));
    if (policy) return policy.selectsPorts ? 'an IPsec policy selects by port' : 'an IPsec policy applies';
    const { localAddress, remoteAddress: to } = flow;
    if (this.#visible === 'addresses and protocol') {
      return this.#sameWay(to, flow, { localAddress }) ? undefined : 'a routing rule selects by port';
    }
    // The kernel cannot be asked how it routes the protocol of such a socket.
    if (protocol) return 'a routing rule selects by protocol';
    return this.#sameWay(to, flow, {}) ? undefined : 'a routing rule selects by source or port';
  }

  #sameWay(to: IpAddress, flow: RouteQuery, seen: RouteQuery): boolean {
    const agree = (describe: (query: RouteQuery) => string) => {
      const [theirs, ours] = [flow, seen].map((each) => {
        try {
          return describe({ ...this.#base, ...each });
        } catch (error) {
          return codeOf(error);
        }
      });
      return theirs === ours;
    };
    // Where one route has several next hops, a kernel socket might have taken any of them.
    return (
      agree((query) => this.#kernel.route(to, query).nextHop) || agree((query) => this.#kernel.routeEntry(to, query))
    );
  }
}
