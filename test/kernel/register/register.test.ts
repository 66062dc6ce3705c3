import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { beforeEach, expect, it } from 'vitest';
import { cleanUp, describeKernel, here, newHost, temporaryFolder } from '../../support/network.ts';
import { KERNEL, STACK } from '../net/tun-stack.ts';

function start(source: string, EBBTCP_OPTIONS = '--tun ebb0') {
  const args = ['--import', 'ebbtcp/register', '--input-type=module', '-e', source];
  return here().start(process.execPath, args, { env: { EBBTCP_OPTIONS } });
}

/** A kernel server that tells each client its address. */
async function mirror(place: net.ListenOptions): Promise<void> {
  const server = http.createServer(({ socket }, response) => response.end(socket.remoteAddress ?? 'unix'));
  cleanUp(() => server.close());
  await once(server.listen(place), 'listening');
}

describeKernel('ebbtcp/register', [], () => {
  beforeEach(async () => void (await newHost()).enter());

  it('puts clients on the stack with the options given, and leaves loopback and Unix sockets alone', async () => {
    const socketPath = join(temporaryFolder(), 'socket');
    await Promise.all([mirror({ port: 80, host: '0.0.0.0' }), mirror({ path: socketPath })]);
    const program = start(
      `import { once } from 'node:events'; import { get } from 'node:http'; import net from 'node:net';
      import { text } from 'node:stream/consumers';
      const ask = async (options) => text((await once(get(options), 'response'))[0]);
      const lookup = (name, { all }, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
      const socket = new (class extends net.Socket {})().connect(80, '${KERNEL}');
      await once(socket, 'connect');
      console.log(socket.info().congestionControl, socket.resetAndDestroy().destroyed);
      console.log(await (await fetch('http://${KERNEL}')).text(), await ask({ host: '${KERNEL}' }));
      console.log(await ask({ host: 'localhost' }), await ask({ host: 'me.test', lookup }));
      console.log(await ask({ socketPath: '${socketPath}' }));`,
      '--tun ebb0 --congestion-control reno',
    );
    const stdout = `reno true\n${STACK} ${STACK}\n127.0.0.1 127.0.0.1\nunix\n`;
    expect(await program.exited).toMatchObject({ code: 0, stderr: '', stdout });
  });

  it("has a server on every address listen on the stack and on the kernel's loopback", async () => {
    const program = start(`import net from 'node:net';
      const reply = (socket) => socket.end(socket.localAddress + ' ' + typeof socket.info);
      net.createServer(reply).listen(7, () => net.createServer(reply).listen(8, '127.0.0.1', () => console.log('up')));`);
    await program.waitFor(/up/);
    const replies = [net.connect(7, STACK), net.connect(7, '127.0.0.1'), net.connect(8, '127.0.0.1')].map(text);
    expect(await Promise.all(replies)).toEqual([`${STACK} function`, '127.0.0.1 undefined', '127.0.0.1 undefined']);
  });

  it('lets a forked process run without the device, and fails its connections', async () => {
    const child = `require('net').connect(80, '${KERNEL}').on('error', (error) => console.log(error.name))`;
    const program = start(`import { spawn } from 'node:child_process';
      const args = ['--import', 'ebbtcp/register', '-e', ${JSON.stringify(child)}];
      spawn(process.execPath, args, { stdio: [0, 1, 2, 'ipc'] });`);
    expect(await program.exited).toMatchObject({ code: 0, stderr: '', stdout: 'LinkError\n' });
  });

  it('does not run the program if an option is wrong', async () => {
    const stderr = "ebbtcp: EBBTCP_OPTIONS: unknown option '--tum' (Did you mean --tun?)\n";
    expect(await start("console.log('ran')", '--tum ebb0').exited).toMatchObject({ code: 2, stdout: '', stderr });
  });
});
