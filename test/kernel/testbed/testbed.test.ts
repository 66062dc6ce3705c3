import { once } from 'node:events';
import { expect, it, vi } from 'vitest';
import { meanQueuingDelay, Testbed, Transfer } from '../../../src/testbed/index.ts';
import type { TestbedOptions } from '../../../src/testbed/testbed.ts';
import { cleanUp, describeKernel } from '../../support/network.ts';

const PATIENCE = { timeout: 20_000, interval: 20 };

async function testbed(options: TestbedOptions): Promise<Testbed> {
  const bed = await Testbed.create(options);
  cleanUp(() => bed.close());
  return bed;
}

// A loaded machine makes the path slower, never faster, so only that side of each figure is checked.
describeKernel('the testbed', ['ss'], () => {
  it('gives each kernel flow its congestion control, in both families', async () => {
    const bed = await testbed({ path: { rtt: '2 ms' } });
    for (const family of [4, 6] as const) {
      for (const algorithm of ['cubic', 'reno'] as const) {
        const { client, server } = await bed.connect({ client: 'reno', server: algorithm }, { family });
        expect((await bed.info(server)).congestionControl).toBe(algorithm);
        expect((await bed.info(client)).congestionControl).toBe('reno');
        expect(client.remoteFamily).toBe(`IPv${family}`);
      }
    }
  });

  it('holds a kernel flow to the rate, and reports the queue and the losses that the kernel repairs', async () => {
    const bed = await testbed({ path: { rate: '10 Mbit/s', rtt: '10 ms', buffer: '20 ms', drop: [3] } });
    const { client, server } = await bed.connect({ client: 'cubic', server: 'cubic' });
    const began = performance.now();
    const transfer = new Transfer(server, client);
    await vi.waitUntil(() => transfer.bytes > 500_000, PATIENCE);
    expect((transfer.bytes * 8000) / (performance.now() - began)).toBeLessThan(10e6);

    const { down, lateness } = await bed.stats();
    expect(down.dropped.scripted).toBe(1);
    expect(meanQueuingDelay(down)).toBeGreaterThan(0);
    expect(down.maxQueuingDelay).toBeLessThan(21.5);
    expect(lateness.max).toBeGreaterThan(0);
    expect((await bed.info(server)).bytesRetransmitted).toBeGreaterThan(0);
    expect(bed.server.counters().TcpRetransSegs).toBeGreaterThan(0);
    transfer.stop();
  });

  it('puts a stack on either side, and changes the delay in mid-run', async () => {
    const bed = await testbed({ path: { rtt: '2 ms' } });
    const ours = await bed.connect({ client: await bed.client.createStack(), server: 'cubic' }, { family: 6 });
    const theirs = await bed.connect({ client: 'cubic', server: await bed.server.createStack() });
    await bed.change({ rtt: '200 ms' });
    for (const { client, server } of [ours, theirs]) {
      const began = performance.now();
      client.write('ping');
      expect(String(await once(server, 'data'))).toBe('ping');
      expect(performance.now() - began).toBeGreaterThanOrEqual(100);
    }
  });

  it.each([4, 6] as const)('tells the kernel of a narrow path by ICMP, in IPv%d', async (family) => {
    const bed = await testbed({ path: { rate: '50 Mbit/s', rtt: '2 ms', mtu: 1300 } });
    const { client, server } = await bed.connect({ client: 'cubic', server: 'cubic' }, { family });
    const transfer = new Transfer(server, client);
    await vi.waitUntil(() => transfer.bytes > 50_000, PATIENCE);
    const route = bed.server.namespace.sh(`ip route get ${bed.client.address('cubic', family)}`);
    expect(route).toMatch(/mtu 1300/);
    transfer.stop();
  });
});
