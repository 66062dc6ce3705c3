import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, it, vi } from 'vitest';
import { type BackgroundSocket, connect, dispatcher, httpAgent, httpsAgent } from '../../../src/background/index.ts';
import { Testbed, Transfer } from '../../../src/testbed/index.ts';
import { cleanUp, describeKernel, overVeth } from '../../support/network.ts';
import { sha256 } from '../../support/origin.ts';
import { FILE_SUM, startSite } from '../apps/site.ts';

const PATIENCE = { timeout: 40_000, interval: 20 };
const RATE = 5e6;

/** Connections to one address share what they have learnt, so each test has its own. */
async function openAcross(bed: Testbed, host: string) {
  const listener = await bed.server.within(() => net.createServer().listen(80));
  const accepted = once(listener, 'connection');
  const client = await bed.client.within(() => connect(80, host));
  const [server] = await accepted;
  listener.close();
  return { client, server };
}

/** Takes half of what the link could carry. */
function slowReader(): Writable {
  return new Writable({ write: (chunk, _, done) => void setTimeout(done, (chunk.length * 16_000) / RATE) });
}

describeKernel('a steered kernel socket', ['ss'], () => {
  it.concurrent.for([
    { name: 'with timestamps', host: 11 },
    { name: 'without timestamps', host: 12, timestamps: 0 },
    { name: 'while its reader is slow', host: 13, slow: true },
  ])('gives way and comes back, $name', { timeout: 150_000 }, async ({ host, timestamps = 1, slow }, { expect }) => {
    const bed = await Testbed.create({ path: { rate: RATE, rtt: 60, buffer: 300 } });
    try {
      bed.server.namespace.sh(
        `ip address add 10.2.0.${host} dev lo; echo ${timestamps} >/proc/sys/net/ipv4/tcp_timestamps`,
      );
      const { client, server } = await openAcross(bed, `10.2.0.${host}`);
      const download = new Transfer(server, client);
      if (slow) client.pipe(slowReader());
      const received = () => client.info().bytesReceived ?? 0;
      const isOpen = () => (client.info().background?.rlwnd ?? 0) > 20_000;
      await vi.waitUntil(() => isOpen() && received() > (slow ? 1_000_000 : 300_000), PATIENCE);
      expect(client.info().background?.fallback === undefined).toBe(timestamps === 1);

      const ends = await bed.connect({ client: 'cubic', server: 'cubic' });
      const rival = new Transfer(ends.server, ends.client);
      await vi.waitUntil(() => rival.bytes > 500_000 && client.info().background?.yielding, PATIENCE);
      const [ours, theirs] = [received(), rival.bytes];
      await vi.waitUntil(() => rival.bytes > theirs + 1_000_000, PATIENCE);
      expect(received() - ours).toBeLessThan(150_000);
      rival.stop();
      await vi.waitUntil(isOpen, PATIENCE);
      download.stop();
    } finally {
      await bed.close();
    }
  });
});

describeKernel('ebbtcp/background', ['nginx', 'openssl', 'ss'], () => {
  async function setUp() {
    const { client, server } = await overVeth();
    const ca = readFileSync((await startSite(server)).cacert);
    client.enter();
    return { client, server, ca };
  }
  /** From `ss`: the most that the kernel would advertise. */
  const clamped = (text: string) => /rcv_ssthresh:(\d+)/.exec(text)?.[1];

  it('connect gives a real socket, whose first window is small and whose scale is 9 on a host tuned for more', async () => {
    const { client, server } = await setUp();
    client.sh('echo 4096 131072 1073741824 >/proc/sys/net/ipv4/tcp_rmem');
    const socket = connect({ host: '10.1.0.1', port: 80, background: { controller: 'ledbat++' } });
    expect(Object.getPrototypeOf(socket)).toBe(net.Socket.prototype);
    expect(socket.info()).toEqual({ background: null });
    await once(socket, 'connect');
    const ours = client.sh('ss -Htin');
    expect(Number(clamped(ours))).toBeLessThan(5000);
    expect(Number(/wscale:\d+,(\d+)/.exec(ours)?.[1])).toBe(9);
    expect(Number(/snd_wnd:(\d+)/.exec(server.sh('ss -Htin'))?.[1])).toBeLessThan(5000);
    socket.write('GET /big.iso HTTP/1.0\r\n\r\n');
    expect(sha256((await buffer(socket)).subarray(-3_000_000))).toBe(FILE_SUM);
  });

  it('the agents steer their sockets, also after a first address fails', async () => {
    const { ca } = await setUp();
    const addresses = [
      { address: 'fd00:1::2', family: 6 },
      { address: '10.1.0.1', family: 4 },
    ];
    const lookup: net.LookupFunction = (_name, _options, done) => setImmediate(done, null, addresses);
    const options = { lookup, background: { target: 33 } };
    for (const request of [
      () => http.get('http://files.test/big.iso', { agent: httpAgent(options) }),
      () => https.get('https://files.test/big.iso', { agent: httpsAgent({ ...options, ca }) }),
    ]) {
      const [response] = await once(request(), 'response');
      expect((response.socket as BackgroundSocket).info().background?.target).toBe(33);
      expect(sha256(await buffer(response))).toBe(FILE_SUM);
    }
  });

  it("the dispatcher steers fetch's sockets", async () => {
    const { client, ca } = await setUp();
    const agent = dispatcher({ connect: { ca }, background: { controller: 'ledbat' } });
    cleanUp(() => agent.destroy());
    await (await fetch('https://10.1.0.1/missing', { dispatcher: agent })).text();
    expect(Number(clamped(client.sh('ss -Htin')))).toBeLessThan(20_000);
    const response = await fetch('https://10.1.0.1/big.iso', { dispatcher: agent });
    expect(sha256(Buffer.from(await response.arrayBuffer()))).toBe(FILE_SUM);
  });

  it('holds little for a reader that stops, and goes on when it resumes', async () => {
    const bed = await Testbed.create({ path: { rate: 100e6, rtt: 20 } });
    cleanUp(() => bed.close());
    const { client, server } = await openAcross(bed, bed.server.address());
    server.end(Buffer.alloc(8_000_000));
    const state = () => bed.client.namespace.sh('ss -Htin');
    await vi.waitUntil(() => (client.info().bytesReceived ?? 0) > 300_000 && Number(clamped(state())) < 3000, PATIENCE);
    expect(client.readableLength).toBeLessThan(200_000);
    expect(await buffer(client)).toHaveLength(8_000_000);
  });

  it('refuses a bad option before it connects', () => {
    expect(() => connect({ port: 1, background: { target: -1 } })).toThrow(/background\.target/);
    expect(() => dispatcher({ background: 'yes' as never })).toThrow(/background/);
  });
});
