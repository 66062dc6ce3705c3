// How fast a new process receives, beside the same process once V8 has compiled its code and sized its heap.
import { median } from '../support/statistics.ts';
import { Contender } from './contender.ts';
import { UPLOAD } from './loads.ts';
import { compared, type Row, withSpread } from './row.ts';

const SECONDS = 2;

/** Gbit/s in the first seconds, and after as long again. */
async function ratesOfNewProcess(): Promise<{ first: number; warm: number }> {
  const server = await Contender.start('ebbtcp');
  const receive = async () => {
    const { work, seconds } = await UPLOAD.run(server, SECONDS);
    return (8e-9 * work) / seconds;
  };
  try {
    const first = await receive();
    await receive();
    return { first, warm: await receive() };
  } finally {
    await server.close();
  }
}

export const firstSeconds: Row = async ({ runs }) => {
  const rounds = [];
  for (let run = 0; run < runs; run++) rounds.push(await ratesOfNewProcess());
  const ratio = median(rounds.map(({ first, warm }) => first / warm));
  const warmRates = rounds.map(({ warm }) => warm);
  const peer = `the warm ${withSpread(warmRates, 'Gbit/s')}`;
  return { outcomes: [compared(`The first ${SECONDS} s of receiving`, ratio, peer, '≥', 0.8)] };
};
