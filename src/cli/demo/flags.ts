import type { Command } from 'commander';
import { addRecordingFlags, type RecordingFlags } from '../shared/flags.ts';

export interface DemoFlags extends RecordingFlags {
  virtual?: boolean;
}

export function declare(program: Command): Command {
  const command = program
    .command('demo')
    .description('Watch a background download give way, in a private network')
    .option('--virtual', 'run in the simulator, even where a private network can be made');
  return addRecordingFlags(command);
}
