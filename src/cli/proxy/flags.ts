import type { Command } from 'commander';
import {
  addBackgroundFlags,
  addLimitFlags,
  addStackFlags,
  type LimitFlags,
  type NetworkFlags,
} from '../shared/flags.ts';
import { addUpstreamFlags, type UpstreamFlags } from '../shared/upstream.ts';

export type RelayFlags = NetworkFlags & UpstreamFlags & LimitFlags;

export interface ProxyFlags extends RelayFlags {
  listen: string;
  port: string;
}

/** What `proxy` and `run` have in common. */
export function addRelayFlags(command: Command, logLevel: string): Command {
  return addStackFlags(addLimitFlags(addUpstreamFlags(addBackgroundFlags(command)), '5min'), logLevel);
}

export function declare(program: Command): Command {
  const command = program
    .command('proxy')
    .description('Run a SOCKS5 and HTTP proxy whose downloads give way')
    .option('--listen <[address:]port>', 'where to listen; the address alone will do', '127.0.0.1')
    .option('-p, --port <port>', 'the port, unless --listen has one; 0 picks one', '1080');
  return addRelayFlags(command, 'info');
}
