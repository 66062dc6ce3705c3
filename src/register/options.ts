import { Command, type CommanderError } from 'commander';
import { Failure } from '../cli/shared/failure.ts';
import { addLinkFlags, addTcpFlags, type StackFlags } from '../cli/shared/flags.ts';
import { chooseLink } from '../cli/shared/link.ts';
import { tcpOptions } from '../cli/shared/settings.ts';
import type { StackOptions } from '../net/create-stack.ts';

/** Reads `EBBTCP_OPTIONS`, which holds the command's own flags, as `NODE_OPTIONS` holds Node's. */
export function optionsFrom(text: string): StackOptions {
  const command = addTcpFlags(addLinkFlags(new Command()))
    .option('--background')
    .option('--pcap <file>')
    .option('--trace <file>')
    .helpOption(false)
    .configureOutput({ outputError() {} })
    .exitOverride();
  const words = text.match(/(?:[^\s"]|"[^"]*")+/g)?.map((word) => word.replaceAll('"', '')) ?? [];
  try {
    command.parse(words, { from: 'user' });
  } catch (cause) {
    const reason = (cause as CommanderError).message.replace(/^error: /, '').replace('\n', ' ');
    throw new Failure('usage', `EBBTCP_OPTIONS: ${reason}`, { cause });
  }
  const flags = command.opts<StackFlags & { background?: true }>();
  const { background, pcap, trace } = flags;
  return { ...chooseLink(flags, 'hostInterface'), ...tcpOptions(flags), background, pcap, trace };
}
