import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { pino } from 'pino';
import { describe, expect, it, onTestFinished } from 'vitest';
import { type ConnectOptions, createStack, type Socket, type StackOptions, streamLink } from '../../src/index.ts';
import { temporaryFolder } from '../support/network.ts';
import { content } from '../support/origin.ts';
import { stackPair } from '../support/stack-pair.ts';
import { errorOf, eventsOf, readAll, thrownBy } from './contract/peers.ts';

/** Two stacks, of which the server listens on port 7. */
async function setUp(clientOptions: Partial<StackOptions> = {}, serverOptions: Partial<StackOptions> = {}) {
  const pair = await stackPair(clientOptions, serverOptions);
  onTestFinished(async () => void (await pair.close()));
  const server = pair.server.createServer().listen(7);
  const open = async (options: Partial<ConnectOptions> = {}) => {
    const client = pair.client.connect({ host: '10.0.0.2', port: 7, ...options });
    const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
    return { client, accepted: accepted as Socket };
  };
  return { pair, server, open };
}

const both: net.LookupFunction = (_name, _options, callback) =>
  callback(null, [
    { address: 'fd00::2', family: 6 },
    { address: '10.0.0.2', family: 4 },
  ]);

describe('createStack', () => {
  it.each([
    [{ link: undefined }, /"link" must be made by tun\(\)/],
    [{ address: '10.0.0.256' }, /"address" must be an IP address.*"10.0.0.256"/],
    [{ address: ['10.0.0.1/33'] }, /"address"/],
    [{ address: '0.0.0.0' }, /0.0.0.0 is not the address of a single host/],
    [{ address: ['10.0.0.1', 'ff02::1'] }, /ff02::1 is not the address of a single host/],
    [{ logger: true }, /"logger"/],
    [{ logger: { warn() {} } }, /"logger"/],
    [{ congestionControl: 'vegas' }, /"congestionControl"/],
    [{ background: { target: -1 } }, /target/],
    [{ limits: { connections: 0 } }, /limits.connections/],
    [{ trace: '/no/such/folder/trace' }, /no\/such\/folder/],
  ])('names what is wrong with %j', async (options, message) => {
    const link = streamLink(new PassThrough({ objectMode: true }));
    await expect(createStack({ link, address: '10.0.0.1', ...options } as StackOptions)).rejects.toThrow(message);
  });

  it('warns of an option that it does not have, and starts all the same', async () => {
    const warned = once(process, 'warning');
    await setUp({ backgroud: true } as object);
    expect(await warned).toMatchObject([
      { code: 'EBBTCP_UNKNOWN_OPTION', message: expect.stringMatching(/"backgroud"/) },
    ]);
  });

  it('gives its TCP options to connections, which may overrule them', async () => {
    const { pair, open } = await setUp({ congestionControl: 'reno' }, { sack: false });
    expect((await open()).client.info()).toMatchObject({ congestionControl: 'reno', sack: false });
    expect((await open({ congestionControl: 'cubic' })).client.info().congestionControl).toBe('cubic');
    expect(thrownBy(() => pair.client.createServer({ initialWindow: 0 }))).toBe('ERR_INVALID_ARG_VALUE');
    expect(() => pair.client.connect('/run/some.sock' as never)).toThrow(/TCP only/);
  });
});

describe('connections', () => {
  it('switches to the background and back', async () => {
    const { client } = await (await setUp()).open();
    expect(client.info()).toMatchObject({ state: 'ESTABLISHED', rlwnd: null });
    expect(client.setBackground({ target: 25 }).info().background?.target).toBe(25);
    expect(client.setBackground(false).info().background).toBeNull();
  });

  it('races the next family against one that does not answer', async () => {
    const { pair, open } = await setUp();
    expect((await open({ host: 'peer.test', lookup: both })).client.remoteAddress).toBe('fd00::2');
    pair.passes = (packet) => packet.readUInt8(0) >> 4 === 4;
    const { client } = await open({ host: 'peer.test', lookup: both, autoSelectFamilyAttemptTimeout: 10 });
    expect(client.autoSelectFamilyAttemptedAddresses).toEqual(['fd00::2:7', '10.0.0.2:7']);
    expect([client.remoteFamily, pair.client.stats().connections]).toEqual(['IPv4', 2]);
  });

  it('reports every address that failed', async () => {
    const { pair } = await setUp();
    const error = await errorOf(pair.client.connect({ host: 'peer.test', port: 8, lookup: both }));
    expect(error).toMatchObject({ code: 'ECONNREFUSED', errors: [{ address: 'fd00::2' }, { address: '10.0.0.2' }] });
  });

  it("resolves names with the host's resolver, and says why localhost is out of reach", async () => {
    const { pair } = await setUp();
    const error = await errorOf(pair.client.connect({ port: 7, family: 4 }));
    expect(error).toMatchObject({ syscall: 'connect', address: '127.0.0.1', cause: expect.any(Error) });
  });

  it('says what to listen on in place of localhost', async () => {
    const { pair } = await setUp();
    const { code, message } = await errorOf(pair.server.createServer().listen(8, 'localhost'));
    expect([code, message]).toEqual(['EADDRNOTAVAIL', expect.stringMatching(/give the host "0.0.0.0" or "10.0.0.2"/)]);
  });

  it('keeps a slow attempt running when the next one fails', async () => {
    const { pair, open } = await setUp();
    const late: Buffer[] = [];
    pair.passes = (packet) => packet.readUInt8(6) !== 6 || packet.readUInt8(23) !== 2 || late.push(packet) > 1;
    const lookup: net.LookupFunction = (_name, _options, callback) =>
      callback(
        null,
        ['fd00::2', '224.0.0.1'].map((address) => ({ address, family: pair.client.isIP(address) })),
      );
    const opened = open({ host: 'peer.test', lookup, autoSelectFamilyAttemptTimeout: 10 });
    expect((await opened).client.autoSelectFamilyAttemptedAddresses).toEqual(['fd00::2:7', '224.0.0.1:7']);
  });

  it('keeps nothing alive after the resolver has refused the arguments', async () => {
    const { pair } = await setUp();
    let holdsProcess = false;
    Object.assign(pair.clientEnd, { ref: () => (holdsProcess = true), unref: () => (holdsProcess = false) });
    expect(thrownBy(() => pair.client.connect({ host: 'peer.test', port: 7, family: 5 }))).toBe(
      'ERR_INVALID_ARG_VALUE',
    );
    expect(holdsProcess).toBe(false);
  });

  it.runIf('setTypeOfService' in net.Socket.prototype)('marks its packets with the type of service', async () => {
    const { pair, open } = await setUp();
    const { client, accepted } = await open({ typeOfService: 0xb8 } as object);
    const marks: number[] = [];
    pair.passes = (packet) => !packet.includes('marked') || marks.push(packet.readUInt8(1)) > 0;
    client.end('marked');
    await readAll(accepted);
    expect(marks[0]).toBe(0xb8);
  });

  it('refuses to connect twice', async () => {
    const { client } = await (await setUp()).open();
    expect((await errorOf(client.connect(7, '10.0.0.2'))).code).toBe('EISCONN');
  });

  it('connects to its own address', async () => {
    const { pair, server } = await setUp();
    server.on('connection', (socket) => socket.pipe(socket));
    expect(String(await readAll(pair.server.connect(7, '10.0.0.2').end('myself')))).toBe('myself');
  });

  it('leaves IPv4 to another server with ipv6Only', async () => {
    const { pair } = await setUp();
    pair.server.createServer((socket) => socket.end('6')).listen({ port: 8, host: '::', ipv6Only: true });
    pair.server.createServer((socket) => socket.end('4')).listen(8, '0.0.0.0');
    const replies = ['fd00::2', '10.0.0.2'].map((host) => readAll(pair.client.connect(8, host)));
    expect((await Promise.all(replies)).map(String)).toEqual(['6', '4']);
  });
});

describe('stack.close', () => {
  it('delivers what was written, even with input unread, and then refuses work', async () => {
    const { pair, open } = await setUp();
    const { client, accepted } = await open();
    accepted.write(content(500_000));
    await once(client, 'readable');
    client.write(content(1_000_000));
    const [result, received] = await Promise.all([pair.client.close({ timeout: 60_000 }), readAll(accepted)]);
    expect([result, received.equals(content(1_000_000))]).toEqual([{ reset: 0 }, true]);
    expect((await errorOf(pair.client.connect(7, '10.0.0.2'))).code).toBe('ERR_STACK_CLOSED');
    expect((await errorOf(pair.client.createServer().listen(7))).code).toBe('ERR_STACK_CLOSED');
  });

  it('resets what the peer has not taken in time, and says so', async () => {
    const { pair, open } = await setUp({}, { maxReceiveBuffer: 65_536 });
    const { client, accepted } = await open();
    const written = new Promise((resolve) => client.write(Buffer.alloc(50_000_000), resolve));
    const warned = once(pair.client, 'warning');
    expect(await pair.client.close({ timeout: 50 })).toEqual({ reset: 1 });
    expect(await written).toMatchObject({ code: 'ECANCELED' });
    expect(await warned).toMatchObject([{ code: 'EBBTCP_UNDELIVERED' }]);
    expect(await eventsOf(accepted.resume(), 'end')).toEqual(['error ECONNRESET', 'close true']);
  });

  it('closes servers and idle sockets, and may be called twice', async () => {
    const { pair, server, open } = await setUp();
    const { client, accepted } = await open();
    const closed = Promise.all([eventsOf(client.resume(), 'end'), eventsOf(accepted), once(server, 'close')]);
    expect(await Promise.all([pair.server.close(), pair.server.close()])).toEqual([{ reset: 0 }, { reset: 0 }]);
    expect(await closed).toEqual([['end', 'close false'], ['close false'], []]);
    expect(pair.server.stats()).toMatchObject({ connections: 0, timeWait: 0, listeners: 0, timers: 0, bufferBytes: 0 });
  });
});

describe('seeing', () => {
  it('logs, publishes and records one connection, all at once', async () => {
    const events: string[] = [];
    const onEvent = (message: unknown) => events.push((message as { event: { type: string } }).event.type);
    subscribe('ebbtcp:connection:event', onEvent);
    onTestFinished(() => void unsubscribe('ebbtcp:connection:event', onEvent));
    const lines: object[] = [];
    const logger = pino({ level: 'debug' }, { write: (line) => lines.push(JSON.parse(line)) });
    const [pcap, trace] = [join(temporaryFolder(), 'packets'), join(temporaryFolder(), 'events')];
    const { pair, open } = await setUp({ logger, pcap, trace });
    const { client, accepted } = await open();
    await Promise.all([readAll(accepted), once(client.end('a payload to find').resume(), 'close')]);
    await pair.client.close();

    expect(events).toEqual(expect.arrayContaining(['state', 'send', 'ack']));
    expect(lines).toContainEqual(expect.objectContaining({ msg: 'socket closed', remotePort: 7, bytesSent: 17 }));
    expect(readFileSync(pcap).includes('a payload to find')).toBe(true);
    expect(readFileSync(trace, 'utf8')).toMatch(/"type":"send"/);
  });
});
