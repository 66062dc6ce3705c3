#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { declare as demo } from './demo/flags.ts';
import { declare as doctor } from './doctor/flags.ts';
import { declare as get } from './get/flags.ts';
import { declare as proxy } from './proxy/flags.ts';
import { declare as report } from './report/flags.ts';
import { declare as run } from './run/flags.ts';
import { declare as serve } from './serve/flags.ts';
import { EXIT, reportFailure } from './shared/failure.ts';
import { checkUnitsAreAttached, usageSentence } from './shared/usage.ts';
import { declare as sim } from './sim/flags.ts';

const manifest: { version: string } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

const program = new Command('ebbtcp')
  .description('A userspace TCP stack, with downloads that give way to other traffic.')
  .version(manifest.version)
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({ outputError: (text, write) => write(usageSentence(text, chosen)) });

// Each command is loaded only when it runs, which keeps `--help` fast.
demo(program).action(async (flags) => (await import('./demo/command.ts')).run(flags));
get(program).action(async (urls, flags) => (await import('./get/command.ts')).run(urls, flags));
run(program).action(async (name, args, flags) => (await import('./run/command.ts')).run(name, args, flags));
proxy(program).action(async (flags) => (await import('./proxy/command.ts')).run(flags));
serve(program).action(async (dir, flags) => (await import('./serve/command.ts')).run(dir, flags));
sim(program).action(async (scenario, flags) => (await import('./sim/command.ts')).run(scenario, flags));
report(program).action(async (trace, other, flags) =>
  (await import('./report/command.ts')).run(other === undefined ? [trace] : [trace, other], flags),
);
doctor(program).action(async (flags) => (await import('./doctor/command.ts')).run(flags));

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
