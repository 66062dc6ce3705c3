import type { Command } from 'commander';
import { addBackgroundFlags, addStackFlags, type NetworkFlags, repeated } from '../shared/flags.ts';
import { addUpstreamFlags, type UpstreamFlags } from '../shared/upstream.ts';

export interface GetFlags extends NetworkFlags, UpstreamFlags {
  inputFile?: string[];
  output?: string;
  force?: boolean;
  sha256?: string;
  cacert?: string;
  header?: string[];
  netrc: boolean;
  netrcFile?: string;
  retries: string;
  timeout: string;
  json?: boolean;
  quiet?: boolean;
}

export function declare(program: Command): Command {
  const command = program
    .command('get')
    .description('Download files, giving way to other traffic')
    .argument('[url...]', 'HTTP or HTTPS URLs, fetched one after another')
    .option('-i, --input-file <file>', 'a list of URLs, one a line, or - for standard input', repeated)
    .option('-o, --output <path>', 'a file, a folder, or - for standard output (default: this folder)')
    .option('-f, --force', 'replace a file that exists')
    .option('--sha256 <sum|file>', 'keep a file only if it has this checksum, or the one in a file of sums')
    .option('--cacert <file>', "trust these certificates instead of the system's")
    .option('-H, --header <line>', 'send "Name: value"; may be repeated', repeated)
    .option('--netrc-file <file>', 'take passwords from this file (default: ~/.netrc)')
    .option('--no-netrc', 'take no passwords from a file')
    .option('--retries <count>', 'attempts in a row that may fail without progress', '10')
    .option('--timeout <time>', 'silence after which a connection counts as lost', '30s')
    .option('--json', 'report in JSON lines')
    .option('-q, --quiet', 'print only failures');
  return addStackFlags(addUpstreamFlags(addBackgroundFlags(command)), 'warn');
}
