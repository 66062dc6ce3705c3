import { text } from 'node:stream/consumers';
import { linesOf } from '../support/lines.ts';
import type { Contender } from './contender.ts';
import { PORT, WRITE_SIZES } from './services.ts';
import { clientProgram, requireTool } from './tools.ts';

/** What a client reports of one run. Times are seconds. */
export interface Tally {
  /** Bytes, or exchanges. */
  readonly work: number;
  readonly seconds: number;
  readonly clientCpu?: number;
  readonly p99?: number;
}

/** A way to keep a server busy. */
export interface Load {
  readonly counts: 'bytes' | 'exchanges';
  run(server: Contender, seconds: number): Promise<Tally>;
}

function client(mode: string, port: number, counts: Load['counts'], congestion = 'cubic'): Load {
  return {
    counts,
    async run({ network, address }, seconds) {
      const args = [mode, address, String(port), String(seconds), congestion];
      return JSON.parse(await linesOf(network.spawn(clientProgram(), args, { timeout: (seconds + 30) * 1000 }))());
    },
  };
}

export const UPLOAD = client('upload', PORT.sink, 'bytes');
export const PACED_UPLOAD = client('upload', PORT.sink, 'bytes', 'bbr');
export const DOWNLOAD = client('download', PORT.source, 'bytes');
export const SIZED_DOWNLOADS = WRITE_SIZES.map((size, index) => ({
  size,
  load: client('download', PORT.firstSized + index, 'bytes'),
}));
export const PING = client('ping', PORT.echo, 'exchanges');
export const CONNECT = client('connect', PORT.reply, 'exchanges');

export const WRK: Load = {
  counts: 'exchanges',
  async run({ network, address }, seconds) {
    const args = ['-t1', '-c100', `-d${Math.ceil(seconds)}`, `http://${address}:${PORT.http}/`];
    const report = await text(network.spawn(requireTool('wrk'), args).stdout);
    const work = Number(/(\d+) requests in/.exec(report)?.[1]);
    if (!(work > 0) || /Socket errors|Non-2xx/.test(report)) throw new Error(`wrk failed:\n${report}`);
    return { work, seconds: work / Number(/Requests\/sec:\s*([\d.]+)/.exec(report)?.[1]) };
  },
};
