// Accepts on ebbtcp and connects on ebbtcp, so that a program that knows only kernel sockets can load it both ways.
// The only argument is a RelayPlan in JSON.
import { closeOnSigterm, openStack, type StackPlan } from './open-stack.ts';

interface RelayPlan extends StackPlan {
  readonly peerAddress: string;
  readonly port: number;
}

const plan: RelayPlan = JSON.parse(process.argv[2] ?? '');
const stack = await openStack(plan);
closeOnSigterm(stack);
stack
  .createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const server = stack.connect({ host: plan.peerAddress, port: plan.port, allowHalfOpen: true, noDelay: true });
    client.on('error', () => server.destroy()).pipe(server);
    server.on('error', () => client.destroy()).pipe(client);
  })
  .listen(plan.port, () => console.log('ready'));
