// ebbtcp's end of one transfer; docker/scripts/transfer.sh is the other. The only argument is an EndpointPlan in JSON.
// Prints "ready", and an EndpointReport once the socket has closed. SIGHUP ends a zero window, SIGTERM the program.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Socket } from 'ebbtcp';
import type { Setting } from '../lab/factors.ts';
import { closeOnSigterm, openStack, type StackPlan } from './open-stack.ts';

interface EndpointPlan extends StackPlan, Pick<Setting, 'role' | 'direction' | 'behaviour'> {
  readonly peerAddress: string;
  readonly port: number;
  readonly size: number;
}

export interface EndpointReport {
  /** Of what was sent or received. */
  readonly sha256: string;
  readonly error: string | undefined;
}

const plan: EndpointPlan = JSON.parse(process.argv[2] ?? '');
const hash = createHash('sha256');

function send(socket: Socket): void {
  const data = readFileSync('/tmp/payload').subarray(0, plan.size);
  hash.update(data);
  const isHalfClose = plan.behaviour === 'half-close';
  if (!isHalfClose) socket.write(data);
  socket.resume().on('end', () => (isHalfClose ? socket.end(data) : socket.end()));
}

function receive(socket: Socket): void {
  let received = 0;
  socket.on('data', (chunk: Buffer) => {
    hash.update(chunk);
    received += chunk.length;
    if (received < plan.size) return;
    if (plan.behaviour === 'reset') socket.resetAndDestroy();
    else socket.end();
  });
  if (plan.behaviour === 'half-close') socket.end();
  if (plan.behaviour === 'zero-window') {
    socket.pause();
    process.once('SIGHUP', () => socket.resume());
  }
}

function converse(socket: Socket): void {
  let error: string | undefined;
  socket.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    error = code ?? message;
  });
  socket.on('close', () => console.log(JSON.stringify({ sha256: hash.digest('hex'), error } satisfies EndpointReport)));
  (plan.direction === 'send' ? send : receive)(socket);
}

const stack = await openStack(plan);
closeOnSigterm(stack);
if (plan.role === 'client') converse(stack.connect({ host: plan.peerAddress, port: plan.port, allowHalfOpen: true }));
else stack.createServer({ allowHalfOpen: true }, converse).listen(plan.port, () => console.log('ready'));
