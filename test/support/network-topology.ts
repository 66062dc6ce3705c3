import { vi } from 'vitest';
import { newHost, type TestHost } from './network-host.ts';

/** Two hosts that reach each other, each by its `eth0`. */
export interface Topology {
  client: TestHost;
  server: TestHost;
  clientAddress: Record<4 | 6, string>;
  serverAddress: Record<4 | 6, string>;
}

/** One end of a cable. Without addresses it is a port of the bridge `br0`. */
interface CableEnd {
  host: TestHost;
  device: string;
  addresses?: string[];
}

/** Joins two hosts with a veth pair, and waits until both ends carry packets. */
export async function cable(a: CableEnd, b: CableEnd): Promise<void> {
  a.host.sh(`ip link add ${a.device} type veth peer name ${b.device} netns ${b.host.namespace.pid}`);
  for (const { host, device, addresses } of [a, b]) {
    host.sh(`
      echo 0 > /proc/sys/net/ipv6/conf/${device}/accept_dad
      ${addresses?.map((address) => `ip address add ${address} dev ${device}`).join('\n') ?? `ip link set ${device} master br0`}
      ip link set ${device} up`);
  }
  for (const { host, device } of [a, b]) {
    const ready = () => host.sh(`ip link show ${device}; ip -6 address show dev ${device} tentative`);
    await vi.waitUntil(() => /state UP(?!.*tentative)/s.test(ready()), { timeout: 20_000, interval: 10 });
  }
}

function end(host: TestHost, device: string, subnet: number, number: number): CableEnd {
  return { host, device, addresses: [`10.${subnet}.0.${number}/24`, `fd00:${subnet}::${number}/64`] };
}

async function twoHosts(serverSubnet: number, serverNumber: number): Promise<Topology> {
  return {
    client: await newHost(),
    server: await newHost(),
    clientAddress: { 4: '10.1.0.2', 6: 'fd00:1::2' },
    serverAddress: { 4: `10.${serverSubnet}.0.${serverNumber}`, 6: `fd00:${serverSubnet}::${serverNumber}` },
  };
}

/** client 10.1.0.2, fd00:1::2 — server 10.1.0.1, fd00:1::1 */
export async function overVeth(): Promise<Topology> {
  const hosts = await twoHosts(1, 1);
  await cable(end(hosts.client, 'eth0', 1, 2), end(hosts.server, 'eth0', 1, 1));
  return hosts;
}

/** The addresses of `overVeth`, with a bridge in a third host between them. */
export async function overBridge(): Promise<Topology & { bridge: TestHost }> {
  const hosts = await twoHosts(1, 1);
  const bridge = await newHost();
  bridge.sh('ip link add br0 up type bridge');
  await cable(end(hosts.client, 'eth0', 1, 2), { host: bridge, device: 'port0' });
  await cable(end(hosts.server, 'eth0', 1, 1), { host: bridge, device: 'port1' });
  return { ...hosts, bridge };
}

/** client 10.1.0.2 — (`lan` 10.1.0.1, router, `wan` 10.2.0.1) — server 10.2.0.2, and fd00:1:: and fd00:2:: alike. */
export async function overRouter(): Promise<Topology & { router: TestHost }> {
  const hosts = await twoHosts(2, 2);
  const router = await newHost();
  router.sh('echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding');
  await cable(end(hosts.client, 'eth0', 1, 2), end(router, 'lan', 1, 1));
  await cable(end(hosts.server, 'eth0', 2, 2), end(router, 'wan', 2, 1));
  hosts.client.sh('ip route add default via 10.1.0.1; ip route add default via fd00:1::1');
  hosts.server.sh('ip route add default via 10.2.0.1; ip route add default via fd00:2::1');
  return { ...hosts, router };
}

/** `overRouter`, where the router masquerades both families and lets only replies in. Needs nft. */
export async function overNat(): Promise<Topology & { router: TestHost }> {
  const hosts = await overRouter();
  hosts.router.sh(`nft -f - <<END
    table inet nat {
      chain out { type nat hook postrouting priority srcnat; oifname wan masquerade random; }
      chain through {
        type filter hook forward priority filter; policy drop;
        ct state established,related accept
        iifname lan ct state new accept
      }
    }\nEND`);
  return hosts;
}
