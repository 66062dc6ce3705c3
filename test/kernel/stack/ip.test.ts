import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { createStack, type StackOptions, tun } from '../../../src/index.ts';
import { openRawTun } from '../../../src/link/tun/raw-tun.ts';
import { SYN } from '../../../src/wire/segment.ts';
import { cleanUp, describeKernel, overRouter } from '../../support/network.ts';
import { address, fragmentsOf, tcpPacket } from '../../support/packets.ts';

const STACK = { 4: '10.99.0.2', 6: 'fd00:99::2' };
const PORT = 7;

const serveEcho = (socket: net.Socket) => socket.on('error', () => {}).pipe(socket);

async function expectEcho(socket: net.Socket, size: number): Promise<void> {
  const data = randomBytes(size);
  expect((await buffer(socket.end(data))).equals(data)).toBe(true);
}

let hosts: Awaited<ReturnType<typeof overRouter>>;

/** The stack, with an echo server, on a TUN device of a router; this process then moves to a host behind that. */
async function behindRouter(options: Partial<StackOptions> = {}, offload = true) {
  const link = tun({ name: 'ebb0', hostAddress: ['10.99.0.1/24', 'fd00:99::1/64'], offload });
  hosts.router.enter();
  const stack = await createStack({ link, address: Object.values(STACK), ...options });
  cleanUp(() => stack.close({ timeout: 0 }));
  const accepted: ReturnType<typeof stack.connect>[] = [];
  stack
    .createServer({ allowHalfOpen: true }, (socket) => accepted.push(serveEcho(socket) as typeof socket))
    .listen(PORT);
  hosts.server.enter();
  return { ...hosts, stack, accepted };
}

describeKernel('IP and ICMP against the kernel', ['ping', 'nft'], () => {
  beforeAll(async () => {
    hosts = await overRouter();
  });

  describe.each([4, 6] as const)('IPv%i', (family) => {
    const host = STACK[family];
    const headers = family === 4 ? 52 : 72;

    it('answers pings, small and fragmented', async () => {
      const { server, stack } = await behindRouter();
      for (const size of ['57', '20000']) {
        const { code, stdout } = await server.run('ping', ['-c1', '-W20', '-s', size, '-p', 'a1b2c3', host]);
        expect(stdout).not.toMatch(/wrong data|BAD CHECKSUM|truncated/);
        expect(code).toBe(0);
      }
      expect(stack.stats()).toMatchObject({ packetsReassembled: 1, fragmentBytes: 0 });
    });

    it('refuses a closed port', async () => {
      await behindRouter();
      await expect(once(net.connect({ host, port: 9 }), 'connect')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    });

    it.each([
      ['port-unreachable', 'ECONNREFUSED'],
      ['host-unreachable', 'EHOSTUNREACH'],
      ['admin-prohibited', 'EHOSTUNREACH'],
      ['no-route', 'ENETUNREACH'],
    ])('reports %s as %s', async (type, code) => {
      const { router, stack, serverAddress } = await behindRouter();
      const chain = `type filter hook forward priority 0; tcp dport 9 reject with icmpx type ${type};`;
      router.sh(`nft 'table inet test { chain through { ${chain} }; }'`);
      cleanUp(() => router.sh('nft flush ruleset'));
      const socket = stack.connect({ host: serverAddress[family], port: 9 });
      await expect(once(socket, 'connect')).rejects.toMatchObject({ code });
    });

    it.each([true, false])('discovers the path MTU, and remembers it (offload %s)', async (offload) => {
      const { router, stack, accepted, serverAddress } = await behindRouter({ mtuProbing: false }, offload);
      router.sh(`ip route add ${serverAddress[family]} dev wan mtu lock 1300`);
      cleanUp(() => router.sh(`ip route delete ${serverAddress[family]}`));
      const kernelServer = net.createServer({ allowHalfOpen: true }, serveEcho).listen(PORT);
      cleanUp(() => kernelServer.close());
      await expectEcho(net.connect({ host, port: PORT }), 300_000);
      expect(accepted[0]?.info().mss).toBe(1300 - headers);

      const second = stack.connect({ host: serverAddress[family], port: PORT });
      await once(second, 'connect');
      expect(second.info().mss).toBe(1300 - headers);
      await expectEcho(second, 30_000);
    });

    it('opens connections from SYN cookies, with all their options', async () => {
      const { server, stack, accepted } = await behindRouter({ limits: { halfOpen: 0 } });
      server.sh('echo 1 > /proc/sys/net/ipv4/tcp_ecn');
      cleanUp(() => server.sh('echo 1 > /proc/sys/net/ipv4/tcp_timestamps'));
      await expectEcho(net.connect({ host, port: PORT }), 3_000_000);
      const options = { mss: 1500 - headers, sack: true, timestamps: true, windowScaling: true, ecn: true };
      expect(accepted[0]?.info()).toMatchObject(options);

      server.sh('echo 0 > /proc/sys/net/ipv4/tcp_timestamps');
      await expectEcho(net.connect({ host, port: PORT }), 300_000);
      expect(accepted[1]?.info()).toMatchObject({ sack: false, windowScaling: false });
      expect(stack.stats().cookiesAccepted).toBe(2);
    });

    it('lets a client use its port again while the last connection is in TIME-WAIT', async () => {
      const { server, stack } = await behindRouter();
      stack.createServer((socket) => socket.resume().end('bye')).listen(13);
      for (let round = 0; round < 3; round++) {
        expect(String(await buffer(net.connect({ host, port: 13, localPort: 4000 })))).toBe('bye');
        await vi.waitUntil(() => stack.stats().timeWait === 1 && server.sh('ss -Htan sport = :4000') === '', {
          timeout: 20_000,
        });
      }
      expect(stack.stats().drops.timeWait).toBeUndefined();
    });

    it('counts and drops malformed packets, and goes on serving', async () => {
      const { router, stack } = await behindRouter();
      const hostAddress = ['10.98.0.1/24', 'fd00:98::1/64'];
      const device = await router.within(() => openRawTun({ name: 'raw0', hostAddress, onPacket() {} }));
      cleanUp(() => device.close());
      const route = { source: address(host.replace('99', '98')), destination: address(host) };
      const syn = () => tcpPacket(route, { sourcePort: 1, destinationPort: PORT, flags: SYN, mss: 1460 });
      const tcp = syn().length - 24;
      const badChecksum = syn().fill(9, tcp + 4, tcp + 5);
      const badOffset = syn().fill(0xf0, tcp + 12, tcp + 13);
      const overlapping = [fragmentsOf(syn(), 16)[0], fragmentsOf(syn(), 8)[1]] as Buffer[];
      for (const packet of [badChecksum, badOffset, ...overlapping]) device.write(packet);

      await expectEcho(net.connect({ host, port: PORT }), 1000);
      expect(stack.stats()).toMatchObject({ halfOpen: 0, drops: { tcpChecksum: 1, tcpMalformed: 1, badFragment: 1 } });
    });
  });
});
