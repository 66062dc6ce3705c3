import { Duplex } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { streamLink } from '../../../src/index.ts';
import { rawSocket } from '../../../src/link/raw-socket/raw-socket.ts';
import { openRawTun } from '../../../src/link/tun/raw-tun.ts';
import { describeKernel, here, overRouter, overVeth } from '../../support/network.ts';
import {
  echoServer,
  expectEcho,
  FAMILIES,
  hasRawSocket,
  kernelConnect,
  kernelEchoServer,
  nodeScript,
  openStack,
  watched,
} from './support.ts';

/** A TUN device as a stream, which cuts each packet that it yields in two. */
function tunStream(): Duplex {
  const device = openRawTun({
    name: 'tun0',
    hostAddress: ['10.99.0.1/24', 'fd00:99::1/64'],
    onPacket(buffer, start, end) {
      const cut = start + (end % 37);
      for (const part of [buffer.subarray(start, cut), buffer.subarray(cut, end)]) stream.push(Buffer.from(part));
    },
  });
  const stream = new Duplex({
    read() {},
    write(packet, _, done) {
      device.write(packet);
      done();
    },
  });
  return stream.once('close', () => device.close());
}

describeKernel('streamLink()', [], () => {
  it('is client and server to the kernel, in both families', async () => {
    const stack = await openStack({ link: streamLink(tunStream()), address: ['10.99.0.2', 'fd00:99::2'] });
    await echoServer(stack);
    await kernelEchoServer(here());
    for (const host of ['10.99.0.1', 'fd00:99::1']) await expectEcho(stack.connect(7, host));
    for (const host of ['10.99.0.2', 'fd00:99::2']) await expectEcho(await kernelConnect(here(), host));
    expect(stack.stats().drops.linkMalformed ?? 0).toBe(0);
  });
});

describe.runIf(!hasRawSocket())('rawSocket() without its package', () => {
  it('says what to install', async () => {
    await expect(openStack({ link: rawSocket() })).rejects.toThrow('run "npm install raw-socket"');
  });
});

describeKernel('rawSocket()', [], () => {
  it.for(FAMILIES)('is client and server to the kernel over IPv%i', async (family, { skip }) => {
    skip(!hasRawSocket(), 'the optional package raw-socket is not installed');
    const { client, server, router, clientAddress, serverAddress } = await overRouter();
    router.sh('ip route add 10.2.0.2 dev wan mtu lock 1300; ip route add fd00:2::2 dev wan mtu lock 1300');
    client.enter();
    const stack = await openStack({ link: rawSocket(), mtuProbing: false });
    await kernelEchoServer(server);
    await expectEcho(stack.connect(7, serverAddress[family]));
    await echoServer(stack);
    await expectEcho(await kernelConnect(server, clientAddress[family]));
    expect(stack.stats().drops.tcpChecksum ?? 0).toBe(0);
  });

  it('tells the size of the segments in a merged packet', async ({ skip }) => {
    skip(!hasRawSocket(), 'the optional package raw-socket is not installed');
    const { client, server } = await overVeth();
    client.enter();
    await kernelEchoServer(server);
    const link = watched(rawSocket());
    await expectEcho((await openStack({ link })).connect(7, '10.1.0.1'));
    expect(link.seen.find(({ length }) => length > 1500)?.segmentSize).toBe(1448);
  });

  it('lets a program end by itself', async ({ skip }) => {
    skip(!hasRawSocket(), 'the optional package raw-socket is not installed');
    const { client, server } = await overVeth();
    await kernelEchoServer(server);
    const script = nodeScript(`
      import { rawSocket } from 'ebbtcp/raw-socket';
      const stack = await ebbtcp.createStack({ link: rawSocket({ name: 'eth0' }) });
      stack.connect(7, '10.1.0.1').end('hello').pipe(process.stdout);`);
    expect(await client.run(process.execPath, script)).toMatchObject({ code: 0, stdout: 'hello' });
  });
});
