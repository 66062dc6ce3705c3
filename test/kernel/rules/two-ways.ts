import { once } from 'node:events';
import http from 'node:http';
import { ACCEPT, assemble } from '../../../src/link/linux/bpf.ts';
import { ETH_P_ALL, openPacketSocket } from '../../../src/link/linux/packet-socket.ts';
import { Rtnetlink } from '../../../src/link/linux/rtnetlink.ts';
import type { InboundPacket } from '../../../src/stack/inbound-packet.ts';
import { parseIp } from '../../../src/wire/ip.ts';
import { IpHeader, PROTOCOL_TCP } from '../../../src/wire/ip-header.ts';
import { cable, cleanUp, newHost, type TestHost } from '../../support/network.ts';

/** What a rule is written with, for each family. */
export const WORDS = {
  4: {
    ip: 'ip -4',
    nft: 'ip',
    iptables: 'iptables',
    net: '10.9.0.0/24',
    any: '0.0.0.0/0',
    at: (n: number, host: number) => `10.${n}.0.${host}`,
  },
  6: {
    ip: 'ip -6',
    nft: 'ip6',
    iptables: 'ip6tables',
    net: 'fd00:9::/64',
    any: '::/0',
    at: (n: number, host: number) => `fd00:${n}::${host}`,
  },
};
export type Words = (typeof WORDS)[4];
export const SITE = { 4: '10.9.0.1', 6: 'fd00:9::1' };

export async function serveHello(host: TestHost, port: number): Promise<void> {
  const server = http.createServer((_, response) => response.end('hello\n'.repeat(20_000)));
  cleanUp(() => server.close().closeAllConnections());
  await host.within(() => once(server.listen(port), 'listening'));
}

/** Lists the kinds of TCP packet that `host` has received on a device since the last call. */
function capture(host: TestHost, device: string): Promise<() => string[]> {
  const seen = new Set<string>();
  const ip = new IpHeader();
  const receive = ({ buffer, start, end }: InboundPacket) => {
    if (parseIp(buffer, start, end, ip) !== undefined || ip.protocol !== PROTOCOL_TCP) return;
    const port = buffer.readUInt16BE(ip.payloadStart + 2);
    if (/^(10\.9\.|fd00:9:)/.test(String(ip.destination)))
      seen.add(`${device}: ${ip.source} > ${ip.destination} ${port}`);
  };
  return host.within(() => {
    const deviceIndex = Rtnetlink.use((kernel) => kernel.device(device)?.index ?? 0);
    const io = openPacketSocket(
      { etherType: ETH_P_ALL, deviceIndex, filter: assemble([ACCEPT]) },
      { receive, endBatch() {}, writable() {}, drop() {}, warn() {} },
    );
    cleanUp(() => io.close());
    return () => {
      io.drain();
      const lines = [...seen];
      seen.clear();
      return lines;
    };
  });
}

/**
 * A client with two links to the same site: `open` (subnet 1), which its main table uses, and `vpn` (subnet 8), which
 * table 100 uses. The site has hosts 1 and 2 of subnet 9, and serves on ports 80 and 8080.
 */
export async function twoWays() {
  const [client, site] = [await newHost(), await newHost()];
  for (const host of [client, site])
    host.sh('sysctl -q net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0');
  for (const [device, subnet] of [
    ['open', 1],
    ['vpn', 8],
  ] as const) {
    const addresses = (host: number) => [`10.${subnet}.0.${host}/24`, `fd00:${subnet}::${host}/64`];
    await cable({ host: client, device, addresses: addresses(2) }, { host: site, device, addresses: addresses(1) });
  }
  const forBoth = (script: (words: Words) => string) => `${script(WORDS[4])}\n${script(WORDS[6])}`;
  site.sh(forBoth(({ at }) => `ip address add ${at(9, 1)} dev lo; ip address add ${at(9, 2)} dev lo`));
  client.sh(
    forBoth(({ net, at }) => `ip route add ${net} via ${at(1, 1)}; ip route add ${net} via ${at(8, 1)} table 100`),
  );
  for (const port of [80, 8080]) await serveHello(site, port);
  const captures = [await capture(site, 'open'), await capture(site, 'vpn')];
  return {
    client,
    site,
    /** Sets a rule up for both families. */
    impose: (rule: (words: Words) => string) => client.sh(forBoth(rule)),
    captured: () => captures.flatMap((take) => take()).sort(),
  };
}

/** Adds a chain with one rule, in a table of its own. */
export function nft({ nft: family }: Words, type: string, hook: string, rule: string): string {
  const table = `${family} ${type}_${hook}`;
  return `nft 'add table ${table}; add chain ${table} c { type ${type} hook ${hook} priority 0; }; add rule ${table} c ${rule}'`;
}

export function xfrm({ any, net }: Words, policy: string): string {
  return `ip xfrm policy add src ${any} dst ${net} ${policy}`;
}
