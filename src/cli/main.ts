#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { EXIT, reportFailure } from './failure.ts';
import { declare as demo } from './flags/demo.ts';
import { declare as doctor } from './flags/doctor.ts';
import { declare as get } from './flags/get.ts';
import { declare as proxy } from './flags/proxy.ts';
import { declare as report } from './flags/report.ts';
import { declare as run } from './flags/run.ts';
import { declare as serve } from './flags/serve.ts';
import { declare as sim } from './flags/sim.ts';
import { checkUnitsAreAttached, usageSentence } from './usage.ts';

// These declare flags and nothing more. Each loads its command when it runs, which keeps `--help` fast.
const COMMANDS = [demo, get, run, proxy, serve, sim, report, doctor];

const manifest: { version: string } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

const program = new Command('ebbtcp')
  .description('A userspace TCP stack, with downloads that give way to other traffic.')
  .version(manifest.version)
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({ outputError: (text, write) => write(usageSentence(text, chosen)) });
for (const declare of COMMANDS) declare(program);
const chosen: Command | undefined = program.commands.find((command) => command.name() === process.argv[2]);

// A reader that leaves early, such as `head`, or a terminal that hangs up is no reason to crash.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') process.exitCode ||= EXIT.file;
  });
}

program.hook('preSubcommand', (_, command) => checkUnitsAreAttached(command, process.argv));
program.parseAsync().catch((error: unknown) => {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
  else process.exitCode = reportFailure(error);
});
