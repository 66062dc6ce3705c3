import { once } from 'node:events';
import net from 'node:net';
import { expect, it, vi } from 'vitest';
import { hostInterface } from '../../../src/index.ts';
import { NetlinkSocket, parseAttributes } from '../../../src/link/linux/netlink.ts';
import { uint32 } from '../../../src/link/linux/sockets.ts';
import { openRawTun, type RawTun } from '../../../src/link/tun/raw-tun.ts';
import { SYN } from '../../../src/wire/segment.ts';
import {
  cable,
  cleanUp,
  describeKernel,
  newHost,
  overBridge,
  overNat,
  overRouter,
  overVeth,
  type TestHost,
} from '../../support/network.ts';
import { address, tcpPacket } from '../../support/packets.ts';
import {
  echoServer,
  expectEcho,
  FAMILIES,
  failureOf,
  kernelConnect,
  kernelCounter,
  kernelEchoServer,
  nodeScript,
  openStack,
  watched,
} from './support.ts';

/** The stack on the client, and a kernel echo server beyond it. */
async function facing<T extends Awaited<ReturnType<typeof overVeth>>>(topology: Promise<T>, link = hostInterface()) {
  const hosts = await topology;
  hosts.client.enter();
  await kernelEchoServer(hosts.server);
  return { ...hosts, stack: await openStack({ link }) };
}

/** Two hosts whose only link is a pair of TUN devices, which have no link header. */
async function overTunnel(tamper?: (packet: Buffer) => void) {
  const [client, server] = [await newHost(), await newHost()];
  const ends: RawTun[] = [];
  for (const [index, host] of [client, server].entries()) {
    const hostAddress = [`10.1.0.${2 - index}/24`, `fd00:1::${2 - index}/64`];
    const onPacket = (buffer: Buffer, start: number, end: number) => {
      if (host === server) tamper?.(buffer.subarray(start, end));
      ends[1 - index]?.write(buffer, start, end);
    };
    ends.push(await host.within(() => openRawTun({ name: 'tun0', mtu: 1420, hostAddress, onPacket })));
    cleanUp(() => ends[index]?.close());
  }
  return {
    client,
    server,
    clientAddress: { 4: '10.1.0.2', 6: 'fd00:1::2' },
    serverAddress: { 4: '10.1.0.1', 6: 'fd00:1::1' },
  };
}

/** By netlink, since older releases of `ip` know only the limit for IPv6. Says whether the kernel knows both. */
function allowBigTcp(host: TestHost): Promise<boolean> {
  const [RTM_NEWLINK, RTM_GETLINK, IFLA_IFNAME, GSO_MAX_SIZE, GSO_IPV4_MAX_SIZE] = [16, 18, 3, 41, 63];
  const name = [IFLA_IFNAME, Buffer.from('eth0\0')] as const;
  return host.within(() => {
    const socket = new NetlinkSocket();
    cleanUp(() => socket.close());
    const [device = Buffer.alloc(0)] = socket.request(RTM_GETLINK, 0, Buffer.alloc(16), [name]);
    if (!parseAttributes(device, 16).has(GSO_IPV4_MAX_SIZE)) return false;
    const limits = [GSO_MAX_SIZE, GSO_IPV4_MAX_SIZE].map((type) => [type, uint32(180_000)] as const);
    socket.request(RTM_NEWLINK, 0, Buffer.alloc(16), [name, ...limits]);
    return true;
  });
}

function rejectAllButReplies(host: TestHost): void {
  host.sh(`nft -f - <<END
    table inet firewall {
      chain input {
        type filter hook input priority filter; policy drop;
        ct state established,related accept
        meta l4proto ipv6-icmp accept
        meta l4proto tcp reject with tcp reset
      }
    }\nEND`);
}

describeKernel('hostInterface()', ['nft', 'nstat', 'ethtool', 'tc', 'setpriv'], () => {
  it.each([
    ['veth', overVeth],
    ['a bridge', overBridge],
    ['a router', overRouter],
    ['a device with no link header', overTunnel],
  ])('is client and server across %s, and the kernel stays silent', async (_, topology) => {
    const { stack, client, server, clientAddress, serverAddress } = await facing(topology());
    await echoServer(stack);
    for (const family of FAMILIES) {
      const socket = stack.connect(7, serverAddress[family]);
      await once(socket, 'connect');
      expect(socket.localAddress).toBe(clientAddress[family]);
      await expectEcho(socket, 500_000);
      await expectEcho(await kernelConnect(server, clientAddress[family]), 500_000);
    }
    expect([kernelCounter(client, 'TcpOutSegs'), kernelCounter(server, 'TcpInCsumErrors')]).toEqual([0, 0]);
  });

  it.each([true, false])('works behind a stateful firewall and a NAT router, with offload %s', async (offload) => {
    const { stack, client, serverAddress } = await facing(overNat(), hostInterface({ offload }));
    rejectAllButReplies(client);
    for (const family of FAMILIES) await expectEcho(stack.connect(7, serverAddress[family]));
  });

  it.each(FAMILIES)('takes merged segments with partial checksums whole (IPv%i)', async (family) => {
    const link = watched(hostInterface());
    const { stack, serverAddress } = await facing(overVeth(), link);
    await expectEcho(stack.connect(7, serverAddress[family]), 8_000_000);
    const merged = link.seen.filter(({ length }) => length > 60_000);
    expect(merged.every(({ trusted }) => trusted)).toBe(true);
    // A packet that carries a SACK block has shorter segments.
    expect(Math.max(...merged.map(({ segmentSize }) => segmentSize))).toBe(family === 4 ? 1448 : 1428);
    expect(stack.stats().drops.tcpChecksum ?? 0).toBe(0);
  });

  it('takes segments that the receiving device merged', async () => {
    const link = watched(hostInterface());
    const { stack, client, server, serverAddress } = await facing(overVeth(), link);
    server.sh('ethtool -K eth0 tx off tso off');
    client.sh('ethtool -K eth0 gro on');
    await expectEcho(stack.connect(7, serverAddress[4]), 5_000_000);
    expect(link.seen.some(({ length, segmentSize }) => length > 3000 && segmentSize === 1448)).toBe(true);
  });

  it('verifies checksums that nobody vouches for', async () => {
    let full = 0;
    const damageSome = (packet: Buffer) => {
      if (packet.length > 1000 && ++full % 50 === 0) packet.writeUInt8(packet.readUInt8(1000) ^ 1, 1000);
    };
    const { stack, serverAddress } = await facing(overTunnel(damageSome));
    await expectEcho(stack.connect(7, serverAddress[4]), 500_000);
    expect(stack.stats().drops.tcpChecksum).toBeGreaterThan(0);
  });

  it('tells how long a packet waited while the process was busy', async () => {
    const link = watched(hostInterface());
    const { stack, client, serverAddress } = await facing(overVeth(), link);
    await expectEcho(stack.connect(7, serverAddress[4]), 1);
    link.seen.length = 0;
    // The SYN-ACK arrives during the first pause after the SYN.
    const socket = stack.connect(7, serverAddress[4]);
    socket.once('connectionAttempt', () => process.nextTick(() => client.sh('sleep 0.2')));
    await once(socket, 'connect');
    expect(Math.max(...link.seen.map(({ age }) => age))).toBeGreaterThan(190);
  });

  it("sees nothing of other programs' connections", async () => {
    const link = watched(hostInterface());
    const { stack, client, serverAddress } = await facing(overVeth(), link);
    await echoServer(stack, 8080);
    for (const family of FAMILIES) await expectEcho(await kernelConnect(client, serverAddress[family]), 100_000);
    expect(link.seen).toEqual([]);
  });

  it('picks the interface, source address and MTU by route', async () => {
    const { stack, client } = await facing(overVeth());
    const other = await newHost();
    await cable(
      { host: client, device: 'eth1', addresses: ['10.3.0.2/24'] },
      { host: other, device: 'eth0', addresses: ['10.3.0.1/24'] },
    );
    client.sh('ip link set eth1 mtu 1300');
    await kernelEchoServer(other);
    const sockets = [stack.connect(7, '10.1.0.1'), stack.connect(7, '10.3.0.1')];
    await Promise.all(sockets.map((socket) => once(socket, 'connect')));
    expect(sockets.map((socket) => [socket.localAddress, socket.info()?.mss])).toEqual([
      ['10.1.0.2', 1448],
      ['10.3.0.2', 1248],
    ]);
    await Promise.all(sockets.map((socket) => expectEcho(socket, 10_000)));
    expect(await failureOf(stack.connect(7, '10.4.0.1'))).toMatchObject({ code: 'ENETUNREACH' });
  });

  it('reaches loopback, unless an interface was named', async () => {
    const { stack, client } = await facing(overVeth());
    await kernelEchoServer(client);
    await echoServer(stack, 8080);
    for (const host of ['127.0.0.1', '::1', '10.1.0.2']) {
      await expectEcho(stack.connect(7, host));
      await expectEcho(await kernelConnect(client, host, 8080));
    }
    const named = await openStack({ link: hostInterface({ name: 'eth0' }) });
    expect(String((await failureOf(named.connect(7, '127.0.0.1'))).cause)).toMatch(
      /is this machine, which eth0 does not lead to/,
    );
    await expectEcho(named.connect(7, '10.1.0.1'));
  });

  it.each([
    ['10.5.0.1', '10.5.0.2', '127.0.0.1'],
    ['fd00:5::1', 'fd00:5::2', '::1'],
  ])('takes no loopback address from a wire (%s)', async (own, neighbour, loopback) => {
    (await newHost()).enter();
    const wire = openRawTun({ name: 'tun0', hostAddress: own, onPacket() {} });
    cleanUp(() => wire.close());
    const link = watched(hostInterface());
    await echoServer(await openStack({ link }));
    for (const [index, [from = '', to = '']] of [
      [neighbour, loopback],
      [loopback, own],
      [neighbour, own],
    ].entries()) {
      const route = { source: address(from), destination: address(to) };
      wire.write(
        tcpPacket(route, { sourcePort: 4000, destinationPort: 7, flags: SYN, payload: Buffer.alloc(index * 100) }),
      );
    }
    await vi.waitUntil(() => link.seen.some(({ length }) => length > 200), 20_000);
    expect(link.seen).toHaveLength(1);
  });

  it('shares the space of ports with the kernel', async () => {
    const { stack, client } = await facing(overVeth());
    await kernelEchoServer(client, 80);
    await expect(echoServer(stack, 80)).rejects.toMatchObject({ code: 'EADDRINUSE' });
    const server = stack.createServer().listen(81);
    await once(server, 'listening');
    await expect(echoServer(net, 81)).rejects.toMatchObject({ code: 'EADDRINUSE' });
    await once(server.close(), 'close');
    await echoServer(net, 81);
  });

  it('holds more ports than its filter has ranges', async () => {
    const { stack, serverAddress } = await facing(overVeth());
    await Promise.all(Array.from({ length: 300 }, () => expectEcho(stack.connect(7, serverAddress[4]), 100)));
  });

  it.each(FAMILIES)('learns of a refusal, and of a narrow path, over IPv%i', async (family) => {
    const { stack, router, serverAddress } = await facing(overRouter());
    router.sh('ip route add 10.2.0.2 dev wan mtu lock 1300; ip route add fd00:2::2 dev wan mtu lock 1300');
    expect((await failureOf(stack.connect(9, serverAddress[family]))).code).toBe('ECONNREFUSED');
    await expectEcho(stack.connect({ port: 7, host: serverAddress[family], mtuProbing: false }));
  });

  it('follows an MTU that shrinks in mid-connection', async () => {
    const { stack, client, server, serverAddress } = await facing(overVeth());
    const socket = stack.connect({ port: 7, host: serverAddress[4], mtuProbing: false });
    await once(socket, 'connect');
    for (const host of [client, server]) host.sh('ip link set eth0 mtu 1300');
    await expectEcho(socket);
  });

  it('holds the sender back before the device queue overflows', async () => {
    const link = watched(hostInterface());
    const { stack, client, serverAddress } = await facing(overVeth(), link);
    client.sh('tc qdisc add dev eth0 root tbf rate 100mbit burst 32kb limit 1200kb');
    // The first flight alone is more than that queue takes.
    await expectEcho(stack.connect({ port: 7, host: serverAddress[4], initialWindow: 1000, pacing: false }), 5_000_000);
    expect(link.resumed).toHaveBeenCalled();
    expect(JSON.parse(client.sh('tc -j -s qdisc show dev eth0'))[0].drops).toBe(0);
    expect(stack.stats().drops.linkQueueFull ?? 0).toBe(0);
  });

  it.each(FAMILIES)('counts what the queue discipline drops (IPv%i)', async (family) => {
    const { stack, client, serverAddress } = await facing(overVeth());
    await expectEcho(stack.connect(7, serverAddress[family]), 1);
    client.sh('tc qdisc add dev eth0 root tbf rate 20mbit burst 4kb limit 20kb');
    await expectEcho(
      stack.connect({ port: 7, host: serverAddress[family], initialWindow: 100, pacing: false }),
      200_000,
    );
    expect(stack.stats().drops.linkQueueFull).toBeGreaterThan(0);
  });

  it('keeps to an MTU that is set for IPv6 alone', async () => {
    const { stack, client, serverAddress } = await facing(overVeth());
    client.sh('sysctl -q net.ipv6.conf.eth0.mtu=1400');
    const socket = stack.connect({ port: 7, host: serverAddress[6], timestamps: false });
    await once(socket, 'connect');
    expect(socket.info()?.mss).toBe(1340);
    await expectEcho(socket);
  });

  it.for(FAMILIES)('takes packets that were merged past 64 KiB (IPv%i)', async (family, { skip }) => {
    const link = watched(hostInterface());
    const { stack, server, serverAddress } = await facing(overVeth(), link);
    skip(!(await allowBigTcp(server)), 'this kernel has no BIG TCP');
    const isBig = ({ length }: { length: number }) => length > 70_000;
    for (let round = 0; round < 20 && !link.seen.some(isBig); round++) {
      await expectEcho(stack.connect(7, serverAddress[family]), 4_000_000);
    }
    expect(link.seen.some(isBig)).toBe(true);
    expect(Object.keys(stack.stats().drops).filter((reason) => /Malformed|Checksum|Option/.test(reason))).toEqual([]);
  });

  it("works with Docker's default capabilities, and the kernel stays silent", async () => {
    const { client, server } = await overVeth();
    await kernelEchoServer(server);
    const script = nodeScript(`
      const stack = await ebbtcp.createStack({ link: ebbtcp.hostInterface() });
      for (const host of ['10.1.0.1', 'fd00:1::1']) console.log((await stack.connect(7, host).end('hello').toArray()).join());
      stack.createServer((socket) => socket.pipe(socket)).listen(7, () => console.log('ready'));`);
    const program = client.start('setpriv', [
      '--bounding-set=-all,+net_raw,+net_bind_service',
      process.execPath,
      ...script,
    ]);
    await program.waitFor(/hello\nhello\nready/);
    for (const host of ['10.1.0.2', 'fd00:1::2']) await expectEcho(await kernelConnect(server, host), 100_000);
    expect(kernelCounter(client, 'TcpOutSegs')).toBe(0);
  });

  it.each([
    [undefined, {}, 1],
    ['10.1.0.2', {}, 1],
    ['127.0.0.1', {}, 0],
    ['::1', {}, 0],
    [undefined, { unshielded: true }, 0],
  ])('listening on %s with %o, warns %i time that no firewall shields it', async (host, options, count) => {
    const { stack } = await facing(overVeth(), hostInterface(options));
    await once(stack.createServer().listen(80, host), 'listening');
    expect(stack.warnings).toEqual(Array(count).fill(expect.stringMatching(/^Port 80 is open to the network even if/)));
  });

  it('keeps connections while their address is away for a moment', async () => {
    const { stack, client, serverAddress } = await facing(overVeth());
    const sockets = FAMILIES.map((family) => stack.connect(7, serverAddress[family]));
    await Promise.all(sockets.map((socket) => once(socket, 'connect')));
    const change = (verb: string) =>
      client.sh(`for each in 10.1.0.2/24 fd00:1::2/64; do ip address ${verb} $each dev eth0; done`);
    change('delete');
    await vi.waitUntil(() => !stack.addresses.includes('fd00:1::2'), 20_000);
    const echoed = sockets.map((socket) => expectEcho(socket, 1000));
    await vi.waitUntil(() => stack.stats().drops.linkDown, 20_000);
    change('add');
    await Promise.all(echoed);
  });

  it.each(FAMILIES)('with direct, takes the data of servers alone past the firewall (IPv%i)', async (family) => {
    const { stack, client, server, clientAddress, serverAddress } = await facing(
      overRouter(),
      hostInterface({ direct: true }),
    );
    await echoServer(stack, 80);
    client.sh(`nft 'add table inet t; add chain inet t out { type filter hook output priority 0; }
      add rule inet t out tcp sport 80 counter; add rule inet t out tcp dport 7 counter'`);
    await expectEcho(await kernelConnect(server, clientAddress[family], 80), 2_000_000);
    await expectEcho(stack.connect(7, serverAddress[family]), 2_000_000);
    const [served, fetched] = [...client.sh('nft list ruleset').matchAll(/bytes (\d+)/g)].map(([, bytes]) =>
      Number(bytes),
    );
    expect([Number(served) < 1_000_000, Number(fetched) > 2_000_000]).toEqual([true, true]);
    expect(kernelCounter(server, 'TcpInCsumErrors')).toBe(0);
  });

  it('rides out a device that goes down', async () => {
    const { stack, client, serverAddress } = await facing(overVeth(), hostInterface({ name: 'eth0' }));
    const socket = stack.connect(7, serverAddress[4]);
    await once(socket, 'connect');
    client.sh('ip link set eth0 down');
    const echoed = expectEcho(socket);
    await vi.waitUntil(() => stack.stats().drops.linkDown, 20_000);
    client.sh('ip link set eth0 up');
    await echoed;
  });

  it('fails connections whose address went away, and uses the new one', async () => {
    const { stack, client, serverAddress } = await facing(overVeth());
    const socket = stack.connect(7, serverAddress[4]);
    await once(socket, 'connect');
    client.sh('ip address delete 10.1.0.2/24 dev eth0; ip address add 10.1.0.3/24 dev eth0');
    expect((await failureOf(socket)).code).toBe('ENETDOWN');
    expect(stack.addresses).toContain('10.1.0.3');
    await expectEcho(stack.connect(7, serverAddress[4]));
  });

  it('fails when the named device is deleted', async () => {
    const { stack, client } = await facing(overVeth(), hostInterface({ name: 'eth0' }));
    client.sh('ip link delete eth0');
    expect((await once(stack, 'error'))[0].code).toBe('ERR_LINK_GONE');
  });

  it('names the remedy for a bad interface, address or privilege', async () => {
    const { client } = await facing(overVeth());
    await expect(openStack({ link: hostInterface({ name: 'eth9' }) })).rejects.toThrow('choose one of lo, eth0.');
    await expect(openStack({ link: hostInterface(), address: '10.1.0.9' })).rejects.toThrow(
      'is not an address of this host',
    );
    await expect(openStack({ link: hostInterface({ name: 'eth0', mtu: 9000 }) })).rejects.toThrow('at most 1500');
    const script = nodeScript(
      'await ebbtcp.createStack({ link: ebbtcp.hostInterface() }).catch((e) => console.log(e.message))',
    );
    const { stdout } = await client.run('setpriv', ['--bounding-set=-net_raw', process.execPath, ...script]);
    expect(stdout).toMatch(/^Raw sockets need CAP_NET_RAW: use sudo/);
  });
});
