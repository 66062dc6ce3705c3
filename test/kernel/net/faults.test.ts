import { createHash } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import type { ConnectOptions, Stack } from '../../../src/index.ts';
import { errorOf, eventsOf, readAll, track } from '../../net/contract/peers.ts';
import { cleanUp, describeKernel, here, newHost } from '../../support/network.ts';
import { content, sha256 } from '../../support/origin.ts';
import { KERNEL, lossRules, tunStack } from './tun-stack.ts';

const WAIT = { timeout: 30_000, interval: 5 };

async function kernelServer(): Promise<net.Server> {
  const server = net.createServer({ pauseOnConnect: true }, track).listen(9000);
  cleanUp(() => server.close());
  await once(server, 'listening');
  return server;
}

async function connected(stack: Stack, options: Partial<ConnectOptions> = {}) {
  const server = await kernelServer();
  const ours = stack.connect({ host: KERNEL, port: 9000, ...options });
  const [[theirs]] = await Promise.all([once(server, 'connection'), once(ours, 'connect')]);
  return { ours, theirs: theirs as net.Socket };
}

function stall(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

describeKernel('streams against the kernel', ['nft', 'nginx', 'socat'], () => {
  beforeEach(async () => void (await newHost()).enter());

  it('carries a file each way through 2% loss', async () => {
    const stack = await tunStack({}, { offload: false });
    // The kernel would otherwise pass nftables its segments in bundles.
    here().sh(`ip link set ebb0 gso_max_segs 1; ${lossRules(2)}`);
    const { ours, theirs } = await connected(stack);
    const data = content(3_000_000);
    theirs.pipe(theirs).resume();
    expect(sha256(await readAll(ours.end(data)))).toBe(sha256(data));
    expect(ours.info().fastRecoveries).toBeGreaterThan(0);
    const lost = [
      ...here()
        .sh('nft list table inet loss')
        .matchAll(/packets (\d+)/g),
    ].map(([, count]) => Number(count));
    expect(lost.map((count) => count > 10)).toEqual([true, true]);
  });

  it('hands large packets to the program without a copy, and never writes to them again', async () => {
    const { ours, theirs } = await connected(await tunStack());
    const data = content(30_000_000);
    const chunks: Buffer[] = [];
    theirs.end(data);
    await once(
      ours.on('data', (chunk) => chunks.push(chunk)),
      'end',
    );
    expect(sha256(Buffer.concat(chunks))).toBe(sha256(data));
    const views = chunks.filter((chunk) => chunk.length > 32_768 && chunk.byteOffset > 0);
    expect(views.length).toBeGreaterThan(10);
    expect(new Set(views.map((chunk) => chunk.buffer)).size).toBe(views.length);
    expect(Math.max(...views.map((chunk) => chunk.buffer.byteLength / chunk.length))).toBeLessThan(2.1);
  });

  it('uses its large buffers again behind onread', async () => {
    const data = content(30_000_000);
    const hash = createHash('sha256');
    const callback = (length: number, filled: Uint8Array) => Boolean(hash.update(filled.subarray(0, length)));
    const { ours, theirs } = await connected(await tunStack(), { onread: { buffer: Buffer.alloc(40_000), callback } });
    const allocations = vi.spyOn(Buffer, 'allocUnsafeSlow');
    cleanUp(() => allocations.mockRestore());
    theirs.end(data);
    await once(ours, 'end');
    expect(hash.digest('hex')).toBe(sha256(data));
    expect(allocations.mock.calls.length).toBeLessThan(100);
  });

  it('opens a zero window as soon as the program reads', async () => {
    const { ours, theirs } = await connected(await tunStack(), { maxReceiveBuffer: 65_536 });
    theirs.end(content(2_000_000));
    await vi.waitUntil(() => ours.info().receiveWindow === 0, WAIT);
    // Without its zero-window probes the kernel can only learn of the room from an update.
    here().sh(`nft -f - <<END
      table inet quiet { chain out { type filter hook postrouting priority filter; meta length lt 60 drop; }; }\nEND`);
    const received = readAll(ours);
    await vi.waitUntil(() => ours.bytesRead > 1_000_000, WAIT);
    here().sh('nft delete table inet quiet');
    expect(sha256(await received)).toBe(sha256(content(2_000_000)));
  });

  it('completes one write that is larger than every buffer', async () => {
    const { ours, theirs } = await connected(await tunStack(), { maxSendBuffer: 65_536 });
    const data = content(10_000_000);
    ours.end(data);
    expect(sha256(await buffer(theirs))).toBe(sha256(data));
  });

  it.each([
    ['the send buffer', 40_000],
    ['the stream', 20_000_000],
  ])('gives up with an error after end() if the window stays 0 and data waits in %s', async (_where, size) => {
    const stack = await tunStack({ limits: { lingerTimeout: 300 } });
    here().sh('echo 4096 16384 16384 > /proc/sys/net/ipv4/tcp_rmem');
    const { ours } = await connected(stack);
    expect((await errorOf(ours.end(Buffer.alloc(size)))).code).toBe('ETIMEDOUT');
    expect(stack.stats()).toMatchObject({ connections: 0, bufferBytes: 0 });
  });

  it('tells the peer, and settles every callback, when destroyed as the handshake completes', async () => {
    const stack = await tunStack();
    const server = await kernelServer();
    server.on('connection', (theirs) => theirs.on('error', () => {}).resume());
    for (const moment of ['SYN sent', 'connect']) {
      const ours = stack.connect(9000, KERNEL);
      const settled = Promise.all([
        new Promise((done) => ours.write('x', done)),
        new Promise((done) => ours.end(done)),
      ]);
      if (moment === 'connect') ours.once('connect', () => ours.destroy());
      else ours.once('connectionAttempt', () => process.nextTick(() => ours.destroy()));
      expect(await eventsOf(ours)).toEqual(['close false']);
      await settled;
      await vi.waitUntil(() => here().sh('ss -Htn state connected exclude time-wait') === '', WAIT);
    }
    await vi.waitUntil(() => stack.stats().connections === 0, WAIT);
  });

  it('neither retransmits nor cuts cwnd when the event loop stalls for 300 ms', async () => {
    const stack = await tunStack();
    here().start('socat', ['-u', 'tcp-listen:9000', '/dev/null']);
    await here().listening(9000);
    const ours = stack.connect({ host: KERNEL, port: 9000, noDelay: true });
    const send = async (during = () => {}) => {
      await new Promise((resolve) => ours.write(Buffer.alloc(8000), resolve));
      during();
      await vi.waitUntil(() => ours.info().bytesAcked >= ours.bytesWritten, WAIT);
      return ours.info();
    };
    for (let round = 0; round < 5; round++) await send();
    const before = ours.info();
    const after = await send(() => stall(300));
    expect(stack.stats().stalls).toBeGreaterThan(0);
    expect(after).toMatchObject({ retransmissions: before.retransmissions, timeouts: 0, ssthresh: before.ssthresh });
    expect(after.cwnd).toBeGreaterThanOrEqual(before.cwnd);
    expect(Number(after.rtt) - Number(before.rtt)).toBeLessThan(300 / 8 / 2);
  });

  it('warns once when a background download has no timestamps', async () => {
    const stack = await tunStack();
    here().sh('echo 0 > /proc/sys/net/ipv4/tcp_timestamps');
    const warnings: unknown[] = [];
    stack.on('warning', (warning) => warnings.push(warning));
    const { ours, theirs } = await connected(stack, { background: true });
    theirs.end(content(500_000));
    expect((await readAll(ours)).length).toBe(500_000);
    expect(warnings).toEqual([expect.objectContaining({ code: 'EBBTCP_NO_TIMESTAMPS', remoteAddress: KERNEL })]);
  });

  it('warns when timestamps are agreed and then stripped on the way', async () => {
    const stack = await tunStack();
    const warnings: unknown[] = [];
    stack.on('warning', (warning) => warnings.push(warning));
    const { ours, theirs } = await connected(stack, { background: true });
    here().sh(`nft 'add table ip strip; add chain ip strip out { type filter hook output priority 0; };
      add rule ip strip out reset tcp option timestamp'`);
    onTestFinished(() => void here().sh('nft delete table ip strip'));
    theirs.end(content(2_000_000));
    expect((await readAll(ours)).length).toBe(2_000_000);
    expect(warnings).toEqual([expect.objectContaining({ code: 'EBBTCP_NO_TIMESTAMPS' })]);
  });

  it('fails its sockets, closes its servers and says why when the device is deleted', async () => {
    const stack = await tunStack();
    const server = stack.createServer().listen(7);
    const { ours } = await connected(stack);
    const outcomes = Promise.all([errorOf(ours), once(stack, 'error'), once(server, 'close')]);
    here().sh('ip link delete ebb0');
    expect(await outcomes).toMatchObject([{ code: 'ENETDOWN' }, [{ code: 'ERR_LINK_GONE' }], []]);
  });
});
