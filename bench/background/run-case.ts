import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Testbed, Transfer } from '#dist/testbed/index';
import type { Case } from './cases.ts';
import { comeback, figures, type Reading } from './figures.ts';
import { timeline } from './timeline.ts';

// One case, in a process of its own. Arguments: the case as JSON, and a file for its trace.
// Prints a line when it is ready, starts at a line of input, and prints its figures as JSON.

const READING_INTERVAL = 100;

const [json = '', trace] = process.argv.slice(2);
const subject = JSON.parse(json) as Case;
const plan = timeline(subject);
const bed = await Testbed.create({ path: subject.path });
const stack = await bed.client.createStack({
  background: subject.options ?? true,
  timestamps: subject.timestamps,
  trace,
});

console.log('ready');
await once(process.stdin, 'data');

if (subject.upload) {
  const { client, server } = await bed.connect({ client: 'cubic', server: 'cubic' });
  new Transfer(client, server);
}

const began = performance.now();
const now = () => performance.now() - began;
let download: Transfer | undefined;
let rival: Transfer | undefined;

async function runDownload(): Promise<void> {
  await sleep(plan.downloadStart);
  const { client, server } = await bed.connect({ client: stack, server: subject.sender });
  download = new Transfer(server, client);
}

async function runRival(): Promise<void> {
  await sleep(plan.rivalStart);
  const { client, server } = await bed.connect({ client: 'cubic', server: subject.rival });
  rival = new Transfer(server, client);
  await sleep(plan.rivalStop - now());
  rival.stop();
}

const readings: Reading[] = [];

async function watch(): Promise<void> {
  while (now() < plan.end && comeback(subject, readings) === null) {
    await sleep(READING_INTERVAL);
    const path = await bed.stats();
    readings.push({ time: now(), download: download?.bytes ?? 0, rival: rival?.bytes ?? 0, path });
  }
}

await Promise.all([runDownload(), runRival(), watch()]);
const error = download?.error ?? rival?.error;
await bed.close();
if (error) throw error;
console.log(JSON.stringify(figures(subject, readings)));
