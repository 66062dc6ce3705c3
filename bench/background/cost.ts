import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createStack, type Stack, tun } from 'ebbtcp';
import { formatRate } from '#dist/units/index';
import { median } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';

const KERNEL = '10.99.0.1';
const PORT = 5001;
const RUNS = 3;
const WARM_UP = 500;
const RUN_TIME = 1500;
const SERVER = `
const chunk = Buffer.alloc(1 << 20);
require('node:net').createServer((socket) => {
  const fill = () => { while (socket.writable && socket.write(chunk)); };
  socket.on('drain', fill).on('error', () => {});
  fill();
}).listen(${PORT}, () => console.log('ready'));`;

/** Bits a second, and microseconds of processor for each byte. */
async function receive(stack: Stack, background: boolean) {
  const socket = stack.connect({ host: KERNEL, port: PORT, background }).resume();
  await sleep(WARM_UP);
  const [began, before, cpu] = [performance.now(), socket.bytesRead, process.cpuUsage()];
  await sleep(RUN_TIME);
  const { user, system } = process.cpuUsage(cpu);
  const bytes = socket.bytesRead - before;
  socket.resetAndDestroy();
  return { rate: (bytes * 8000) / (performance.now() - began), cost: (user + system) / bytes };
}

async function compareOn(offload: boolean) {
  const stack = await createStack({ link: tun({ hostAddress: `${KERNEL}/24`, offload }), address: '10.99.0.2' });
  const runs = [];
  for (let run = 0; run < RUNS; run++)
    runs.push({ front: await receive(stack, false), back: await receive(stack, true) });
  await stack.close({ timeout: 0 });
  const cost = median(runs.map(({ front, back }) => back.cost / front.cost));
  const rates = [median(runs.map(({ front }) => front.rate)), median(runs.map(({ back }) => back.rate))];
  return [offload ? 'On' : 'Off', ...rates.map(formatRate), cost.toFixed(2)];
}

/** What the background costs where there is no bottleneck: straight from the kernel, across a TUN device. */
export async function compareCost(): Promise<void> {
  const server = spawn(process.execPath, ['-e', SERVER], { stdio: ['ignore', 'pipe', 'inherit'] });
  try {
    await once(server.stdout, 'data');
    const results = [await compareOn(true), await compareOn(false)];
    printTable(
      'Receiving from the kernel with no bottleneck',
      ['Offload', 'Foreground', 'Background', 'Processor time a byte, to foreground'],
      results,
    );
  } finally {
    server.kill();
  }
}
