import type { Command } from 'commander';

export interface DoctorFlags {
  json?: boolean;
}

export function declare(program: Command): Command {
  return program
    .command('doctor')
    .description('Show what this host allows, and how to mend each lack')
    .option('--json', 'print the findings as JSON');
}
