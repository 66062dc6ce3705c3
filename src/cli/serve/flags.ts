import type { Command } from 'commander';
import { addLimitFlags, addStackFlags, type LimitFlags, type StackFlags } from '../shared/flags.ts';

export interface ServeFlags extends StackFlags, LimitFlags {
  port: string;
  echo?: boolean;
}

export function declare(program: Command): Command {
  const command = program
    .command('serve')
    .description('Serve a folder over HTTP, by default at 10.99.0.2 on a new TUN device')
    .argument('[dir]', 'the folder (default: this one)')
    .option('-p, --port <port>', 'where to listen; 0 picks a port', '8080')
    .option('--echo', 'send back whatever arrives, instead of serving files');
  return addStackFlags(addLimitFlags(command, '60s'), 'info');
}
