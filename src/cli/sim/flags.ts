import { type Command, Option } from 'commander';
import { addRecordingFlags, addTcpFlags, type RecordingFlags, type TcpFlags } from '../shared/flags.ts';

/** Each of these is a setting of the path under the same name. */
export const PATH_FLAGS = {
  rate: ['<rate>', 'of the bottleneck, such as 20mbit'],
  rateFile: ['<file>', "replay a recorded link: a file in Mahimahi's format"],
  delayFile: ['<file>', 'add a recorded delay: milliseconds one way, a line for each 10 ms'],
  model: ['<name>', 'wifi, cellular or satellite: a seeded imitation, whose mean is --rate'],
  rtt: ['<time>', 'the round trip with empty queues, such as 30ms'],
  jitter: ['<time>', 'the most that is added to the delay, at random'],
  buffer: ['<time|size>', 'what the queue holds, such as 100ms or 64kB'],
  queue: ['<name>', 'drop-tail, codel, fq_codel or pie; with --ecn on, the last three mark'],
  loss: ['<percent>', 'packets lost, such as 1%'],
  lossBurst: ['<packets>', 'the mean number lost in a row'],
  drop: ['<list>', 'data segments to lose, counted from 0, such as 3,7,7'],
  reorder: ['<percent>', 'packets that arrive late'],
  reorderDelay: ['<time>', 'by how much (default 3ms)'],
  duplicate: ['<percent>', 'packets that arrive twice'],
  corrupt: ['<percent>', 'packets with a flipped bit'],
  policer: ['<rate,burst>', 'a token bucket, such as 10mbit,100kB'],
  mtu: ['<bytes>', 'the largest packet that passes'],
} as const;

export interface SimFlags extends Partial<Record<keyof typeof PATH_FLAGS, string>>, TcpFlags, RecordingFlags {
  list?: boolean;
  show?: boolean;
  json?: boolean;
  seed?: string;
  duration?: string;
  flows?: string;
  bytes?: string;
  background?: boolean;
  ipv6?: boolean;
  outage?: string;
  icmp: boolean;
}

export function flagFor(setting: string): string {
  return `--${setting.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

const EXAMPLES = `
Examples:
  ebbtcp sim --list
  ebbtcp sim rfc9937
  ebbtcp sim --rate 100mbit --rtt 50ms --loss 1% --report loss.html
  ebbtcp sim --rate-file my-link.down --rtt 40ms --background
  ebbtcp sim background --show > mine.yaml && ebbtcp sim mine.yaml`;

export function declare(program: Command): Command {
  const runless = ['pcap', 'trace', 'report'];
  const command = program
    .command('sim')
    .description('Run a scenario in virtual time, with no privilege')
    .argument('[scenario]', 'a name from --list, or a YAML or JSON file; flags overrule it', 'bulk')
    .addOption(new Option('--list', 'name the scenarios that come with ebbtcp').conflicts([...runless, 'show']))
    .addOption(new Option('--show', 'print the scenario as a file, and do not run it').conflicts(runless))
    .option('--json', 'print everything as JSON, time series included')
    .option('--seed <number>', 'the same seed gives the same run (default 1)')
    .option('--duration <time>', 'of virtual time, such as 30s')
    .optionsGroup('Flows:')
    .option('--flows <count>', "run this many copies of the scenario's first flow")
    .option('--bytes <size>', 'what each flow sends, such as 10MB')
    .option('--background', 'make the first flow give way to the others')
    .option('--ipv6', 'use IPv6')
    .optionsGroup('Path:');
  for (const [name, [value, help]] of Object.entries(PATH_FLAGS)) command.option(`${flagFor(name)} ${value}`, help);
  command
    .option('--no-icmp', 'with --mtu: a black hole, which sends no ICMP error')
    .option('--outage <from,to>', 'lose everything between two times, such as 5s,7s');
  return addRecordingFlags(addTcpFlags(command)).addHelpText('after', EXAMPLES);
}
