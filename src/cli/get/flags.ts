import type { Command } from 'commander';
import { addBackgroundFlags, addStackFlags, type NetworkFlags, repeated } from '../shared/flags.ts';

export interface GetFlags extends NetworkFlags {
  output?: string;
  force?: boolean;
  sha256?: string;
  cacert?: string;
  header?: string[];
  retries: string;
  timeout: string;
  json?: boolean;
  quiet?: boolean;
}

export function declare(program: Command): Command {
  const command = program
    .command('get')
    .description('Download files, giving way to other traffic')
    .argument('<url...>', 'HTTP or HTTPS URLs, fetched one after another')
    .option('-o, --output <path>', 'a file, a folder, or - for standard output (default: this folder)')
    .option('-f, --force', 'replace a file that exists')
    .option('--sha256 <sum>', 'keep the file only if it has this checksum')
    .option('--cacert <file>', "trust these certificates instead of the system's")
    .option('-H, --header <line>', 'send "Name: value"; may be repeated', repeated)
    .option('--retries <count>', 'attempts in a row that may fail without progress', '10')
    .option('--timeout <time>', 'silence after which a connection counts as lost', '30s')
    .option('--json', 'report in JSON lines')
    .option('-q, --quiet', 'print only failures');
  return addStackFlags(addBackgroundFlags(command), 'warn');
}
