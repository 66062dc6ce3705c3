import { setTimeout as sleep } from 'node:timers/promises';
import { linesOf } from '../support/lines.ts';
import { Contender } from './contender.ts';
import { figure, type Row } from './row.ts';
import { IDLE_PORTS, PORT } from './services.ts';
import { clientProgram } from './tools.ts';

const CONNECTIONS = 250_000;
/** For the last retransmission timers to lapse, and the collector's threads to finish. */
const SETTLING_TIME = 2000;

/** Real sockets of the kernel, each of which has had one message echoed. */
export const idleConnections: Row = async ({ runs, seconds }) => {
  const client = clientProgram();
  const server = await Contender.start('ebbtcp');
  try {
    const before = await server.memory();
    await Promise.all(
      Array.from({ length: IDLE_PORTS }, (_, index) => {
        const args = ['idle', server.address, PORT.firstIdle + index, CONNECTIONS / IDLE_PORTS].map(String);
        return linesOf(server.network.spawn(client, args))();
      }),
    );
    const after = await server.memory();
    await sleep(SETTLING_TIME);
    const cpuBefore = server.cpu;
    await sleep(runs * seconds * 1000);
    const percent = (100 * (server.cpu - cpuBefore)) / (runs * seconds);
    const each = (kind: keyof typeof after) => (after[kind] - before[kind]) / CONNECTIONS / 1024;
    const work = `${CONNECTIONS.toLocaleString('en')} idle connections`;
    return {
      outcomes: [
        ...(['live', 'resident'] as const).map((kind) => ({
          work: `${work}, ${kind} memory of each`,
          result: `${figure(each(kind))} KiB`,
          target: '≤ 4 KiB',
          met: each(kind) <= 4,
        })),
        { work: `${work}, CPU`, result: `${percent.toFixed(2)}% of a core`, target: '< 1%', met: percent < 1 },
      ],
    };
  } finally {
    await server.close();
  }
};
