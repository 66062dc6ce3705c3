import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { describeKernel, temporaryFolder } from '../../support/network.ts';
import { asSudoer, CLUB, NOBODY } from '../../support/sudo.ts';
import { nft, serveHello, twoWays, type Words, xfrm } from './two-ways.ts';

interface Row {
  rule(words: Words, id: number): string;
  /** A link on which curl's packets appear, which proves that the rule is in force. */
  way: 'open' | 'vpn' | 'none';
  /** By default curl succeeds if it has a way. */
  succeeds?: boolean;
  /** Why `get` must turn to kernel sockets. */
  reason?: string;
  /** For both programs. */
  flags?: string[];
  curlFlags?: string[];
  /** A command that fails on a kernel that lacks the feature. */
  feature?: string;
}

const CGROUP = /^0::(.*)/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1] ?? '/';
const BY_PORT = { routing: 'a routing rule selects by port', ipsec: 'an IPsec policy selects by port' };
const toVpn = (selector: string) => (words: Words) => `${words.ip} rule add ${selector} lookup 100`;
const killSwitch = (words: Words, id: number) =>
  nft(words, 'filter', 'output', `meta skuid ${id} meta l4proto tcp oifname != vpn drop`);
const ESP = 'dir out tmpl proto esp mode transport';

const ROWS: Record<string, Row> = {
  'no rule': { rule: () => '', way: 'open' },
  'a kill switch by user': { rule: killSwitch, way: 'none' },
  'a kill switch, and a rule by uidrange': {
    rule: (words, id) => `${killSwitch(words, id)}; ${toVpn(`uidrange ${id}-${id}`)(words)}`,
    way: 'vpn',
  },
  'a filter by group': {
    rule: (words, id) => nft(words, 'filter', 'output', `meta skgid ${id} tcp dport 80 drop`),
    way: 'none',
  },
  'a filter by supplementary group': {
    rule: ({ iptables }) => `${iptables} -A OUTPUT -p tcp -m owner --gid-owner ${CLUB} --suppl-groups -j REJECT`,
    way: 'none',
  },
  'a filter by cgroup': {
    rule: ({ iptables }) => `${iptables} -A OUTPUT -p tcp -m cgroup --path ${CGROUP} -j DROP`,
    way: 'none',
    feature: `iptables -A OUTPUT -p udp -m cgroup --path ${CGROUP}`,
  },
  'a filter on replies': {
    rule: (words) => nft(words, 'filter', 'input', 'tcp sport 80 drop'),
    way: 'open',
    succeeds: false,
  },
  'uidrange prohibit': {
    rule: ({ ip }, id) => `${ip} rule add uidrange ${id}-${id} ipproto tcp prohibit`,
    way: 'none',
  },
  'to and iif': { rule: (words) => toVpn(`to ${words.net} iif lo`)(words), way: 'vpn' },
  from: {
    // The route gives the tunnel's address, with which the open link is forbidden.
    rule: (words) =>
      `${words.ip} route ${words.nft === 'ip' ? 'replace' : 'del'} ${words.net} via ${words.at(1, 1)} src ${words.at(8, 2)}
      ${words.nft === 'ip' ? '' : `ip addrlabel add prefix fd00:8::/31 label 77`}
      ${toVpn(`from ${words.at(8, 2)}`)(words)}`,
    way: 'vpn',
  },
  'from, for the address that the main table gives': {
    rule: (words) => toVpn(`from ${words.at(1, 2)}`)(words),
    way: 'vpn',
    reason: 'a routing rule by source applies only to sockets that are bound to it',
  },
  ipproto: { rule: toVpn('ipproto tcp'), way: 'vpn' },
  'oif, with --interface': { rule: toVpn('oif vpn'), way: 'vpn', flags: ['--interface', 'vpn'] },
  'tos and dport, for other traffic': {
    rule: (words) => `${toVpn('tos 0x10')(words)}; ${toVpn('dport 25')(words)}`,
    way: 'open',
  },
  dport: { rule: toVpn('dport 80'), way: 'vpn', reason: BY_PORT.routing },
  // Only a socket that has its port before it connects is sure to follow this.
  sport: {
    rule: toVpn('sport 1024-65534'),
    way: 'vpn',
    reason: BY_PORT.routing,
    curlFlags: ['--local-port', '5000-5100'],
  },
  'not fwmark and suppress_prefixlength, as wg-quick has them': {
    rule: (
      words,
    ) => `${toVpn('not fwmark 7')(words)}; ${words.ip} rule add lookup main suppress_prefixlength ${words.net.split('/')[1]}
      ${words.ip} route add ${words.at(8, 1)} dev vpn table 100`,
    way: 'vpn',
  },
  'fwmark by user, and masquerade': {
    rule: (words, id) => `${nft(words, 'route', 'output', `meta skuid ${id} tcp dport 80 ct mark set 7`)}
      nft add rule ${words.nft} route_output c ct mark 7 meta mark set 7
      ${nft(words, 'nat', 'postrouting', 'oifname vpn meta l4proto tcp masquerade')}; ${toVpn('fwmark 7')(words)}`,
    way: 'vpn',
  },
  'destination NAT': {
    rule: (words) =>
      nft(words, 'nat', 'output', `tcp dport 80 dnat to ${words.nft === 'ip' ? '10.9.0.2' : '[fd00:9::2]'}:8080`),
    way: 'open',
  },
  'a transparent proxy': {
    rule: (words) => nft(words, 'nat', 'output', 'tcp dport 80 redirect to :3128'),
    way: 'none',
    succeeds: true,
  },
  'IPsec blocks TCP': { rule: (words) => xfrm(words, 'proto tcp dir out action block'), way: 'none' },
  'IPsec blocks a port': { rule: (words) => xfrm(words, 'proto tcp dport 80 dir out action block'), way: 'none' },
  'IPsec lacks keys': { rule: (words) => xfrm(words, `proto tcp ${ESP}`), way: 'none' },
  'IPsec lacks keys for a port': {
    rule: (words) => xfrm(words, `proto tcp dport 80 ${ESP}`),
    way: 'none',
    reason: BY_PORT.ipsec,
  },
  'IPsec lets one port through': {
    rule: (words) =>
      `${xfrm(words, 'dir out priority 9 action block')}; ${xfrm(words, 'proto tcp dport 80 dir out priority 1')}`,
    way: 'open',
    reason: BY_PORT.ipsec,
  },
  'a VRF, with --interface': {
    rule: ({
      nft: family,
      at,
      net,
    }) => `${family === 'ip' ? 'sysctl -q net.ipv6.conf.vpn.keep_addr_on_down=1; ip link set vpn master red' : ''}
      ip route add ${net} via ${at(8, 1)} vrf red`,
    way: 'vpn',
    flags: ['--interface', 'red'],
    feature: 'ip link add red up type vrf table 200',
  },
};

const URLS = ['http://10.9.0.1/four', 'http://[fd00:9::1]/six'];
const USERS = {
  'as root': { id: 0, become: () => ['setpriv', '--groups', String(CLUB)], elevate: [] },
  'through sudo': { id: NOBODY, become: asSudoer, elevate: ['sudo'] },
};

describeKernel("the host's rules", ['root', 'sudo', 'curl', 'nft', 'iptables'], () => {
  describe.each(Object.entries(USERS))('%s, get goes the way that curl goes, in both families', (_, user) => {
    it.for(Object.entries(ROWS))('%s', async ([, row], { skip }) => {
      const { rule, way, succeeds = way !== 'none', reason, flags = [], curlFlags = [], feature } = row;
      const { client, impose, captured } = await twoWays();
      if (feature) skip(client.sh(`${feature} 2>/dev/null || echo no`) !== '', `this kernel refuses "${feature}"`);
      await serveHello(client, 3128);
      impose((words) => rule(words, user.id));
      const [command = '', ...become] = user.become();
      const patience = succeeds ? '30' : '0.2';
      // On a busy machine curl might give up before it has sent its SYN.
      const curlPatience = succeeds || way === 'none' ? patience : '3';

      const curl = await client.run(command, [
        ...become,
        'curl',
        '-sZ',
        '--parallel-immediate',
        ...curlFlags,
        '-m',
        curlPatience,
        ...flags,
        ...URLS,
      ]);
      const control = captured();
      expect(curl.stdout.length).toBe(succeeds ? 240_000 : 0);
      expect(control).toHaveLength(way === 'none' ? 0 : 2);
      if (way !== 'none') expect(control.join()).toContain(`${way}: `);

      const folder = temporaryFolder();
      chmodSync(folder, 0o777);
      const get = [
        process.execPath,
        'dist/cli/main.js',
        'get',
        '-o',
        `${folder}/`,
        '--retries',
        '0',
        '--timeout',
        patience,
      ];
      const ours = await client.run(command, [...become, ...user.elevate, ...get, ...flags, ...URLS]);
      expect(captured(), ours.stderr).toEqual(control);
      const saved = readdirSync(folder).filter((name) => /^(four|six)$/.test(name));
      const text = saved.map((name) => readFileSync(join(folder, name), 'utf8')).join('');
      expect([text.length, ours.code], ours.stderr).toEqual([curl.stdout.length, succeeds ? 0 : 4]);
      expect(/the kernel's sockets \((.*?), which/.exec(ours.stderr)?.[1], ours.stderr).toBe(reason);
    });
  });
});
