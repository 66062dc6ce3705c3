// The program under test: the same services on node:net or on ebbtcp. Answers each line of input with its memory.
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { createStack, ethernet, hostInterface, type StackOptions, tun } from 'ebbtcp';
import { rawSocket } from 'ebbtcp/raw-socket';
import { liveBytes } from '../robustness/memory.ts';
import { ADDRESS, IDLE_PORTS, PORT, type ServerName, WRITE_SIZES } from './services.ts';

function echo(socket: Duplex): void {
  socket.on('data', (chunk) => socket.write(chunk));
}

function source(kibibytes: number): (socket: Duplex) => void {
  const chunk = Buffer.alloc(kibibytes * 1024, 'e');
  return (socket) => {
    const fill = () => {
      while (socket.write(chunk));
    };
    socket.on('drain', fill);
    fill();
  };
}

/** Clients end a transfer with a reset. */
function ignore(): void {}

function onTun(offload: boolean): StackOptions {
  return { link: tun({ hostAddress: `${ADDRESS.kernel}/24`, offload }), address: ADDRESS.stack };
}

const STACKS: Record<ServerName, StackOptions | undefined> = {
  ebbtcp: onTun(true),
  'ebbtcp, background': { ...onTun(true), background: true },
  'ebbtcp, offload off': onTun(false),
  'node:net': undefined,
  'hostInterface()': { link: hostInterface({ name: 'eth0', unshielded: true }) },
  'hostInterface(), direct': { link: hostInterface({ name: 'eth0', unshielded: true, direct: true }) },
  'ethernet()': { link: ethernet({ name: 'eth0' }), address: `${ADDRESS.own}/24` },
  'rawSocket()': { link: rawSocket() },
};

const stackOptions = STACKS[process.argv[2] as ServerName];
const stack = stackOptions && (await createStack(stackOptions));

function serve(port: number, handle: (socket: Duplex) => void): net.Server {
  const onConnection = (socket: Duplex) => handle(socket.on('error', ignore));
  const options = { noDelay: true };
  return (stack ? stack.createServer(options, onConnection) : net.createServer(options, onConnection)).listen(port);
}

const web = http.createServer((_request, response) => response.end('Hello, world\n'));
const servers = [
  serve(PORT.echo, echo),
  serve(PORT.sink, (socket) => socket.on('data', ignore)),
  serve(PORT.reply, (socket) => socket.once('data', (chunk) => socket.end(chunk))),
  serve(PORT.source, source(64)),
  ...WRITE_SIZES.map((size, index) => serve(PORT.firstSized + index, source(size))),
  serve(PORT.http, (socket) => web.emit('connection', socket)),
  ...Array.from({ length: IDLE_PORTS }, (_, index) => serve(PORT.firstIdle + index, echo)),
];
await Promise.all(servers.map((server) => once(server, 'listening')));
console.log('ready');

for await (const _ of createInterface(process.stdin)) {
  console.log(JSON.stringify({ live: liveBytes(), resident: process.memoryUsage.rss() }));
}
process.exit();
