import type { Command } from 'commander';
import { addRelayFlags } from '../proxy/flags.ts';

export function declare(program: Command): Command {
  const command = program
    .command('run')
    .description('Run a command so that its downloads give way')
    .usage('[options] -- <command> [args...]')
    .argument('<command>', 'a program that honours http_proxy, such as curl, wget, git or apt')
    .argument('[args...]', 'its arguments')
    .passThroughOptions();
  return addRelayFlags(command, 'warn');
}
