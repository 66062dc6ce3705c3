import { Testbed } from '#dist/testbed/index';
import { percentile } from '../support/statistics.ts';
import { printTable } from '../support/table.ts';
import { MSS, type ResponseCase } from './cases.ts';
import { type Connection, connect, inTurn, judge, lateness, runInBatches, type Sender, type Settings } from './rig.ts';

const SENDERS: readonly { label: string; sender: Sender }[] = [
  { label: 'Linux', sender: 'cubic' },
  { label: 'RACK-TLP, PRR', sender: {} },
  { label: 'RFC 6675', sender: { lossDetection: 'rfc6675', reduction: 'rfc6675', tailLossProbe: false } },
];

/** Asks for one response after another, and returns the time from each request to the last byte of its response. */
function exchange({ server, client }: Connection, size: number, count: number): Promise<number[]> {
  const response = Buffer.alloc(size);
  const times: number[] = [];
  let asked = 0;
  let missing = 0;
  const ask = () => {
    asked = performance.now();
    missing = size;
    client.write('?');
  };
  return new Promise((resolve, reject) => {
    server.on('error', reject).on('data', () => server.write(response));
    client.on('error', reject).on('data', (chunk) => {
      missing -= chunk.length;
      if (missing > 0) return;
      if (times.push(performance.now() - asked) < count) ask();
      else resolve(times);
    });
    ask();
  });
}

export async function compareResponses(cases: readonly ResponseCase[], count: number, settings: Settings) {
  // Closing and counting hold the event loop, so they wait until nothing is being timed.
  const results = await runInBatches(cases, settings, async ({ name, path, segments }) => {
    const runs = await inTurn(SENDERS, async ({ label, sender }) => {
      const bed = await Testbed.create({ path, seed: settings.seed });
      return { name, label, bed, connection: await connect(bed, sender) };
    });
    return () =>
      Promise.all(runs.map(async (run) => ({ ...run, times: await exchange(run.connection, segments * MSS, count) })));
  });

  let allMet = true;
  const rows: (string | number)[][] = [];
  for (const runs of results) {
    const linuxP99 = percentile(runs[0]?.times ?? [], 99);
    for (const [index, { name, label, bed, connection, times }] of runs.entries()) {
      const { server } = connection;
      const timeouts = 'info' in server ? server.info().timeouts : (bed.server.counters().TcpExtTCPTimeouts ?? '-');
      const [p50, p99] = [percentile(times, 50), percentile(times, 99)];
      const { passed, cells } = judge(await lateness([bed]), p99 <= 1.2 * linuxP99);
      // The target is for the default settings; the other two rows are there to compare with.
      const judged = index === 1;
      if (judged) allMet &&= passed;
      const figures = [p50.toFixed(0), p99.toFixed(0), (p99 / linuxP99).toFixed(2)];
      rows.push([index === 0 ? name : '', label, timeouts, ...figures, ...cells.slice(0, judged ? 2 : 1)]);
      await bed.close();
    }
  }
  printTable(
    `Milliseconds to complete each of ${count} short responses. Target: a p99 within 1.2 times Linux's.`,
    ['Path', 'Sender', 'Timeouts', 'p50', 'p99', 'Ratio', 'Late, ms', 'Target'],
    rows,
  );
  return allMet;
}
