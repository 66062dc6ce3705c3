import type { Command } from 'commander';

export interface UpstreamFlags {
  proxy?: string;
  noproxy?: string;
}

export function addUpstreamFlags(command: Command): Command {
  return command
    .optionsGroup('Upstream proxy:')
    .option(
      '-x, --proxy <url>',
      'go through this HTTP or SOCKS proxy, or "" for none (default: https_proxy and the like)',
    )
    .option('--noproxy <hosts>', 'reach these directly, or "*" for all (default: no_proxy)');
}
