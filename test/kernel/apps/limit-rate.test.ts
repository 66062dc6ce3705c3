import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, vi } from 'vitest';
import { describeKernel, overVeth } from '../../support/network.ts';
import { startSite, WAYS } from './site.ts';

const RATE = 100 * 1024;
const URL = 'http://10.1.0.1/big.iso';

describeKernel('--limit-rate', ['nginx', 'openssl', 'curl'], () => {
  it.each(WAYS)('holds the sender back by the window, on %s', async (_, way) => {
    const { client, server } = await overVeth();
    await startSite(server);
    const flags = [...way, '--limit-rate', '100k'];
    for (const args of [
      ['get', ...flags, '-o', '/dev/null', URL],
      [
        'run',
        ...flags,
        '--foreground',
        'curl',
        '-sZ',
        '--parallel-immediate',
        ...Array(3).fill(['-o', '/dev/null', URL]).flat(),
      ],
    ]) {
      // What has crossed the link, by the sender's count, whether or not anybody has read it.
      const acknowledged = () =>
        [...server.sh('ss -Htin state established').matchAll(/bytes_acked:(\d+)/g)].map(([, count]) => Number(count));
      const program = client.ebbtcp(args);
      let start = performance.now();
      await vi.waitUntil(
        () => {
          const asked = performance.now();
          if (acknowledged().length > 0) return true;
          start = asked;
        },
        { timeout: 30_000, interval: 10 },
      );
      // A busy machine only makes it slower, so there is an upper bound at every moment, and no deadline.
      for (
        let counts: number[] = [];
        counts.length === 0 || Math.min(...counts) * counts.length < RATE;
        await sleep(50)
      ) {
        counts = acknowledged();
        const allowed = (RATE * (performance.now() - start)) / 1000 + counts.length * 24_000;
        expect(
          counts.reduce((sum, count) => sum + count, 0),
          args[0],
        ).toBeLessThan(allowed);
      }
      await program.stop();
    }
  });
});
