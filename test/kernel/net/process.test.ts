import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { beforeEach, expect, it } from 'vitest';
import { cleanUp, describeKernel, here, newHost, type Program } from '../../support/network.ts';
import { content, sha256 } from '../../support/origin.ts';
import { KERNEL, lossRules, STACK } from './tun-stack.ts';

/** The source of a program that has `stack`, and `connect()` to the kernel's port 9000. */
function withStack(body: string, offload = true): string {
  return `const { createStack, tun } = require('ebbtcp');
    createStack({ link: tun({ name: 'ebb0', hostAddress: '${KERNEL}/24', offload: ${offload} }), address: '${STACK}' })
      .then(async (stack) => {
        const connect = (listener) => stack.connect(9000, '${KERNEL}', listener);
        ${body}
      });`;
}

function start(source: string): Program {
  return here().start(process.execPath, ['--input-type=commonjs', '-e', source]);
}

/** A kernel server that never closes its side, so that only the program can decide to end. */
async function firstConnection(): Promise<{ accepted: Promise<net.Socket> }> {
  const server = net.createServer({ allowHalfOpen: true }).listen(9000);
  server.on('connection', (socket) => socket.on('error', () => {}));
  cleanUp(() => server.close());
  await once(server, 'listening');
  return { accepted: once(server, 'connection').then(([socket]) => socket) };
}

const QUIET_EXIT = { code: 0, stderr: '' };

describeKernel('the life of a process', ['nft'], () => {
  beforeEach(async () => void (await newHost()).enter());

  it.each([
    ['end()', 'socket.end(data)', 50_000_000],
    ['unref() and destroySoon()', 'socket.unref().write(data); socket.destroySoon()', 2_000_000],
    ['stack.close()', 'socket.write(data); await stack.close({ timeout: 60_000 })', 2_000_000],
  ])('delivers everything over a lossy path after %s, then exits', async (how, ending, size) => {
    here().sh(lossRules(2));
    const { accepted } = await firstConnection();
    const data = `require('crypto').createHash('shake128', { outputLength: ${size} }).update('a').digest()`;
    const body = `const data = ${data}, socket = connect(); await require('events').once(socket, 'connect'); ${ending}`;
    const program = start(withStack(body, false));
    const socket = await accepted;
    const received = await buffer(socket.iterator({ destroyOnReturn: how === 'end()' }));
    expect(sha256(received)).toBe(sha256(content(size)));
    expect(await program.exited).toMatchObject(QUIET_EXIT);
  });

  it('is not kept alive by an idle stack, or by a server after unref()', async () => {
    expect(await start(withStack('stack.createServer().listen(7).unref()')).exited).toMatchObject(QUIET_EXIT);
  });

  it.each([
    ['a socket that is paused as it connects', "connect().pause().on('connect', () => console.log('done'))"],
    ['a lookup that never answers', "stack.connect({ host: 'peer.test', port: 9, lookup: () => console.log('done') })"],
  ])('is not kept alive by %s', async (_what, body) => {
    await firstConnection();
    expect(await start(withStack(body)).exited).toMatchObject({ ...QUIET_EXIT, stdout: 'done\n' });
  });

  it('is kept alive by a server and then by its socket, but not by TIME-WAIT', async () => {
    const program = start(
      withStack(`const server = stack.createServer((socket) => {
          server.close();
          socket.once('data', () => socket.end());
        }).listen(7, () => console.log('ready'));
        process.on('beforeExit', () => console.log('TIME-WAIT', stack.stats().timeWait));`),
    );
    await program.waitFor(/ready/);
    const socket = net.connect(7, STACK);
    await once(socket.setTimeout(100), 'timeout');
    socket.resume().write('bye');
    expect(await program.exited).toMatchObject({ ...QUIET_EXIT, stdout: 'ready\nTIME-WAIT 1\n' });
  });

  it('sends a FIN for an idle connection when it exits', async () => {
    const { accepted } = await firstConnection();
    const program = start(withStack(`const socket = connect(() => socket.unref().write('all of it'))`));
    expect(String(await buffer(await accepted))).toBe('all of it');
    expect(await program.exited).toMatchObject(QUIET_EXIT);
  });

  it('resets a connection that process.exit() cuts short', async () => {
    const { accepted } = await firstConnection();
    const body = `const socket = connect().once('data', () => { socket.write(Buffer.alloc(5e7)); process.exit(); })`;
    const program = start(withStack(body));
    const socket = await accepted;
    const failed = once(socket, 'error');
    socket.write('go');
    await program.exited;
    socket.write('anyone?');
    expect((await failed)[0].code).toMatch(/ECONNRESET|EPIPE/);
  });

  it("passes on a handler's exception, and goes on serving", async () => {
    const program = start(
      withStack(`process.on('uncaughtException', (error) => console.log(error.message));
        stack.createServer((socket) => {
          socket.on('data', (data) => { socket.end(data); throw new Error('from data'); });
          throw new Error('from connection');
        }).listen(7, () => console.log('ready'));`),
    );
    await program.waitFor(/ready/);
    for (const word of ['one', 'two']) expect(String(await buffer(net.connect(7, STACK).end(word)))).toBe(word);
    await program.waitFor(/(from connection\nfrom data\n){2}/);
  });

  it('runs a stack in a worker thread, and frees its device when the worker is terminated', async () => {
    const echo = withStack(`stack.createServer((socket) => socket.pipe(socket))
      .listen(7, () => require('worker_threads').parentPort.postMessage('ready'))`);
    const program =
      start(`const start = () => new (require('worker_threads').Worker)(${JSON.stringify(echo)}, { eval: true });
      const first = start().once('message', async () => {
        await first.terminate();
        start().once('message', console.log);
      });`);
    await program.waitFor(/ready/);
    expect(String(await buffer(net.connect(7, STACK).end('from a worker')))).toBe('from a worker');
  });
});
