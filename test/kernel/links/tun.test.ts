import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { constants } from 'node:os';
import { Worker } from 'node:worker_threads';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { createStack, type TunOptions, tun } from '../../../src/index.ts';
import { addon } from '../../../src/link/linux/addon.ts';
import { parseHostAddress } from '../../../src/link/options.ts';
import { bigTcpPeers } from '../../../src/link/tun/big-tcp.ts';
import { cleanUp, describeKernel, here, newHost } from '../../support/network.ts';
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
  PACKAGE,
} from './support.ts';

const HOST = { 4: '10.99.0.1', 6: 'fd00:99::1' };
const OWN = { 4: '10.99.0.2', 6: 'fd00:99::2' };

function onTun(options: TunOptions = {}) {
  const link = tun({ name: 'ebb0', hostAddress: [`${HOST[4]}/24`, `${HOST[6]}/64`], ...options });
  return openStack({ link, address: [OWN[4], OWN[6]] });
}

const OPEN = `ebbtcp.createStack({ link: ebbtcp.tun({ name: 'ebb0', hostAddress: '10.99.0.1/24' }), address: '10.99.0.2' })`;
const TRY_TO_OPEN = nodeScript(
  `await ${OPEN}.then(() => console.log('opened'), (e) => console.log(e.code, e.message))`,
);

describeKernel('tun()', ['setpriv', 'nstat'], () => {
  beforeEach(async () => void (await newHost()).enter());

  it.each(FAMILIES.flatMap((family) => [true, false].map((offload) => ({ family, offload }))))(
    'carries IPv$family both ways with offload $offload',
    async ({ family, offload }) => {
      const stack = await onTun({ offload });
      await echoServer(stack);
      await kernelEchoServer(here());
      await expectEcho(stack.connect(7, HOST[family]));
      await expectEcho(await kernelConnect(here(), OWN[family]));
      const { rx, tx } = JSON.parse(here().sh('ip -j -s link show ebb0'))[0].stats64;
      expect([rx.bytes / rx.packets > 1500, tx.bytes / tx.packets > 1500]).toEqual([offload, offload]);
      expect(kernelCounter(here(), 'TcpInCsumErrors')).toBe(0);
    },
  );

  it('gives the event loop a turn during a large write', async () => {
    const stack = await onTun();
    await kernelEchoServer(here());
    const socket = stack.connect({ host: HOST[4], port: 7, pacing: false, initialWindow: 10_000 });
    await once(socket, 'connect');
    socket.resume().write(Buffer.alloc(50e6));
    let most = 0;
    for (let sent = 0; sent < 50e6; await new Promise(setImmediate)) {
      most = Math.max(most, socket.info().bytesSent - sent);
      sent = socket.info().bytesSent;
    }
    expect(most).toBeLessThan(1.2 * 2 ** 20);
  });

  describe.skipIf(bigTcpPeers([parseHostAddress(HOST[4])]).length === 0)('with BIG TCP', () => {
    beforeEach(() => void here().sh('echo 4096 4000000 8000000 > /proc/sys/net/ipv4/tcp_rmem'));

    /** Echoes 8 MB, and returns the largest payload that the kernel took. It refuses those above `limit`. */
    async function largestPacket(stack, host, limit = Infinity) {
      await kernelEchoServer(here());
      const { send } = addon();
      let largest = 0;
      const spy = vi.spyOn(addon(), 'send').mockImplementation((...args) => {
        const status = args[7] > limit ? -constants.errno.ENOBUFS : send(...args);
        if (status === 0) largest = Math.max(largest, args[7]);
        return status;
      });
      cleanUp(() => spy.mockRestore());
      await expectEcho(stack.connect({ host, port: 7, pacing: false, initialWindow: 1000 }), 8e6);
      expect([stack.stats().drops.linkSendFailed, stack.stats().drops.linkQueueFull]).toEqual([undefined, undefined]);
      expect(kernelCounter(here(), 'IpInHdrErrors')).toBe(0);
      return largest;
    }

    it("sends more than 64 KiB at once to the kernel's own IPv4 address", async () => {
      expect(await largestPacket(await onTun(), HOST[4])).toBeGreaterThan(65_535);
    });

    it('does not to an address that may be routed on', async () => {
      const stack = await onTun();
      here().sh('ip address add 10.99.0.7/24 dev ebb0');
      expect(await largestPacket(stack, '10.99.0.7')).toBeLessThan(65_535);
    });

    it('loses nothing when the kernel has no memory for such a packet', async () => {
      const stack = await onTun();
      expect(await largestPacket(stack, HOST[4], 65_535)).toBeGreaterThan(60_000);
      expect(stack.link.offload).toBe(true);
    });

    it('repairs the loss of such packets', async () => {
      const stack = await onTun();
      await kernelEchoServer(here());
      const { send } = addon();
      let big = 0;
      const spy = vi
        .spyOn(addon(), 'send')
        .mockImplementation((...args) => (args[7] > 65_535 && ++big % 3 === 1 ? 0 : send(...args)));
      cleanUp(() => spy.mockRestore());
      const socket = stack.connect({ host: HOST[4], port: 7, pacing: false, initialWindow: 1000 });
      await expectEcho(socket, 8e6);
      expect(socket.info().bytesRetransmitted).toBeGreaterThan(65_535);
    });
  });

  it('sets up the device, which goes with the stack, as do its descriptors', async () => {
    const descriptors = readdirSync('/proc/self/fd').length;
    const stack = await onTun({ name: undefined, mtu: 9000 });
    expect(stack.link).toEqual({ name: 'ebb0', mtu: 9000, offload: true });
    expect(here().sh('ip address show ebb0')).toMatch(/,UP.*mtu 9000 .*qlen 8192.*10\.99\.0\.1\/24.*fd00:99::1\/64/s);
    await stack.close();
    expect(here().sh('ip link')).not.toContain('ebb0');
    expect(readdirSync('/proc/self/fd').length).toBeLessThanOrEqual(descriptors);
  });

  it('attaches to a prepared device without privilege, and leaves it there', async () => {
    here().sh('ip tuntap add ebb0 mode tun user 0; ip address add 10.99.0.1/24 dev ebb0; ip link set ebb0 up');
    const script = nodeScript(`(await ${OPEN}).createServer((s) => s.pipe(s)).listen(7, () => console.log('ready'))`);
    const program = here().start('setpriv', ['--bounding-set=-all', process.execPath, ...script]);
    await program.waitFor(/ready/);
    await expectEcho(await kernelConnect(here(), OWN[4]));
    await program.stop();
    expect(here().sh('ip address show ebb0')).toContain('10.99.0.1/24');
  });

  it.each(FAMILIES)(
    'falls back to plain packets when the kernel says EINVAL, and logs it once (IPv%i)',
    async (family) => {
      const stack = await onTun();
      await kernelEchoServer(here());
      const { send } = addon();
      // An unknown kind of segmentation, which the kernel itself then refuses.
      const spy = vi.spyOn(addon(), 'send').mockImplementation((fd, address, prefix, ...rest) => {
        if (prefix?.[1]) prefix[1] = 0x7f;
        return send(fd, address, prefix, ...rest);
      });
      cleanUp(() => spy.mockRestore());
      await expectEcho(stack.connect(7, HOST[family]));
      expect(stack.link.offload).toBe(false);
      expect(stack.warnings).toEqual([expect.stringContaining('EINVAL')]);
      expect(kernelCounter(here(), 'TcpInCsumErrors')).toBe(0);
    },
  );

  it('falls back too when the refused packet had to wait first', async () => {
    const stack = await onTun();
    await kernelEchoServer(here());
    const { send } = addon();
    let held = false;
    const spy = vi.spyOn(addon(), 'send').mockImplementation((fd, address, prefix, header, ...rest) => {
      if (prefix === undefined && held) header[1] = 0x7f;
      if (held || !prefix?.[1]) return send(fd, address, prefix, header, ...rest);
      held = true;
      return -constants.errno.EAGAIN;
    });
    cleanUp(() => spy.mockRestore());
    await expectEcho(stack.connect(7, HOST[4]));
    expect([stack.link.offload, stack.warnings.length]).toEqual([false, 1]);
  });

  it('counts what is sent while the device is down, and resumes when it is up', async () => {
    const stack = await onTun();
    await kernelEchoServer(here());
    const socket = stack.connect(7, HOST[4]);
    await once(socket, 'connect');
    here().sh('ip link set ebb0 down');
    const echoed = expectEcho(socket);
    await vi.waitUntil(() => stack.stats().drops.linkDown, 20_000);
    here().sh('ip link set ebb0 up');
    await echoed;
    expect(stack.warnings).toEqual([expect.stringMatching(/ebb0: it is down/)]);
  });

  it('fails its sockets and itself when the device is deleted', async () => {
    const stack = await onTun();
    await kernelEchoServer(here());
    const socket = stack.connect(7, HOST[4]);
    await once(socket, 'connect');
    here().sh('ip link delete ebb0');
    const [socketError, [stackError]] = await Promise.all([failureOf(socket), once(stack, 'error')]);
    expect([socketError.code, stackError.code]).toEqual(['ENETDOWN', 'ERR_LINK_GONE']);
  });

  it('runs in a worker thread, and is closed when the worker is terminated', async () => {
    const source = `import('${PACKAGE}').then(async (ebbtcp) => (await ${OPEN}).createServer((s) => s.on('error', () => {}).pipe(s))
      .listen(7, () => require('node:worker_threads').parentPort.postMessage('ready')))`;
    for (let round = 0; round < 2; round++) {
      const worker = new Worker(source, { eval: true });
      await once(worker, 'message');
      await expectEcho(await kernelConnect(here(), OWN[4]));
      const busy = (await kernelConnect(here(), OWN[4])).resume();
      busy.write(Buffer.alloc(20_000_000));
      await worker.terminate();
      busy.resetAndDestroy();
      expect(here().sh('ip link')).not.toContain('ebb0');
    }
  });

  it('goes on reading after an exception in a handler', async () => {
    const script = nodeScript(`
      process.on('uncaughtException', (error) => console.log('caught', error.message));
      let first = true;
      (await ${OPEN}).createServer((s) => { s.pipe(s); if (first) { first = false; throw new Error('oops'); } })
        .listen(7, () => console.log('ready'));`);
    const program = here().start(process.execPath, script);
    await program.waitFor(/ready/);
    (await kernelConnect(here(), OWN[4])).on('error', () => {});
    await program.waitFor(/caught oops/);
    await expectEcho(await kernelConnect(here(), OWN[4]));
  });

  it.each<[TunOptions, string | undefined, RegExp]>([
    [{ hostAddress: '10.99.0.256/24' }, '10.99.0.2', /'10.99.0.256\/24' is not valid: write it like/],
    [{ hostAddress: '10.99.0.1/33' }, '10.99.0.2', /is not valid/],
    [{ hostAddress: '224.0.0.1/24' }, '10.99.0.2', /is reserved/],
    [{ hostAddress: '10.99.0.2/24' }, '10.99.0.2', /cannot both have/],
    [{ hostAddress: '10.98.0.1/24' }, '10.99.0.2', /put both in one subnet/],
    [{}, undefined, /needs an address of its own/],
    [{ name: 'a-name-that-is-too-long' }, '10.99.0.2', /1 to 15 characters/],
    [{ mtu: 1000 }, 'fd00::2', /from 1280 \(for IPv6\)/],
    [{ hostAdress: '10.99.0.1' } as TunOptions, '10.99.0.2', /no option "hostAdress"/],
  ])('refuses %j with the address %s', async (options, address, message) => {
    await expect(createStack({ link: tun(options), address })).rejects.toMatchObject({
      code: 'ERR_LINK_OPTION',
      message: expect.stringMatching(message),
    });
    expect(here().sh('ip link')).not.toContain('ebb0');
  });

  it('says what is busy', async () => {
    await onTun();
    await expect(onTun()).rejects.toThrow(/ebb0 is in use by another program/);
    await expect(onTun({ name: 'lo' })).rejects.toThrow(/lo exists and is not a single-queue TUN device/);
    await expect(onTun({ name: 'ebb1' })).rejects.toThrow(/10.99.0.1 is already on ebb0/);
    expect(here().sh('ip link')).not.toContain('ebb1');
  });

  it('says when IPv6 is switched off', async () => {
    here().sh('echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6');
    await expect(onTun()).rejects.toThrow(/IPv6 is switched off on ebb0/);
  });

  it.each([
    ['privilege', ['setpriv', '--bounding-set=-net_admin'], /^ERR_LINK_PRIVILEGE .*needs CAP_NET_ADMIN: use sudo/],
    [
      '/dev/net/tun',
      ['unshare', '--mount', 'sh', '-c', 'mount -t tmpfs none /dev/net && exec "$@"', 'sh'],
      /^ERR_LINK_NO_DEVICE .*modprobe tun/,
    ],
    ['the addon', ['env', 'EBBTCP_ADDON=/nowhere.node'], /^ERR_LINK_UNSUPPORTED .*native\/build.js/],
    [
      'Linux',
      ['env', "NODE_OPTIONS=--import=data:text/javascript,Object.defineProperty(process,'platform',{value:'darwin'})"],
      /^ERR_LINK_UNSUPPORTED .*needs Linux.*darwin/,
    ],
  ])('names the remedy, in one line, for a lack of %s', async (_, [command = '', ...args], message) => {
    const { stdout } = await here().run(command, [...args, process.execPath, ...TRY_TO_OPEN]);
    expect(stdout.trim().split('\n')).toEqual([expect.stringMatching(message)]);
  });
});
