import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { expect, it, vi } from 'vitest';
import { cleanUp, describeKernel, overVeth } from '../../support/network.ts';
import { WAYS } from './site.ts';

/** Reads nothing until it is told to; then counts the bytes, and says how they ended. Node would hide a late reset. */
const CLIENT = `
import socket, sys
s = socket.socket()
s.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
s.connect(('127.0.0.1', 1080))
s.send(sys.argv[1].encode())
sys.stdin.readline()
if sys.argv[2] == 'true': s.send(b'late')
count = 0
try:
    while data := s.recv(4096): count += data.count(b'#')
    print(count, 'end')
except ConnectionResetError:
    print(count, 'reset')`;

describeKernel('a slow client of the proxy', ['python3'], () => {
  it.each(WAYS)('gets all that was acknowledged, and then the reset, on %s', async (_, way) => {
    const { client, server } = await overVeth();
    const origin = createServer();
    await server.within(() => once(origin.listen(80), 'listening'));
    cleanUp(() => origin.close());
    // Little room towards the client, so that the bytes wait at every stage of the proxy.
    client.sh('echo 4096 16384 65536 > /proc/sys/net/ipv4/tcp_wmem');
    await client.ebbtcp(['proxy', ...way]).waitFor(/Proxying/);
    const tunnel = 'CONNECT 10.1.0.1:80 HTTP/1.1\r\n\r\nhello';
    const cases = [
      [tunnel, 900_000, false],
      ['GET http://10.1.0.1/ HTTP/1.0\r\n\r\n', 900_000, false],
      // More than the proxy takes, and the client's write fails before the rest is read.
      [tunnel, 9_000_000, true],
    ] as const;
    for (const [request, size, writesLate] of cases) {
      const reader = client.start('python3', ['-c', CLIENT, request, String(writesLate)]);
      const [peer] = (await once(origin, 'connection')) as [Socket];
      await once(peer, 'data');
      const head = 'HTTP/1.0 200 OK\r\n\r\n';
      peer.write(head + '#'.repeat(size));
      const state = () => server.sh('ss -Htino state established');
      const acknowledged = () => Number(/bytes_acked:(\d+)/.exec(state())?.[1] ?? 0) - head.length;
      await vi.waitUntil(() => acknowledged() >= size || (writesLate && state().includes('persist')), 20_000);
      const least = acknowledged();
      await once(peer.resetAndDestroy(), 'close');
      reader.child.stdin.end('\n');
      const [count, ending] = (await reader.exited).stdout.trim().split(' ');
      expect(Number(count), `${size} bytes by ${request}`).toBeGreaterThanOrEqual(least);
      expect(ending).toBe('reset');
    }
  });
});
