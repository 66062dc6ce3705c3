import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { isatty } from 'node:tty';
import { authority } from '../../apps/http/connect.ts';
import { proxyEnvironment } from '../../apps/proxy/environment.ts';
import { codeOf } from '../../link/errors.ts';
import { withProxy } from '../proxy/command.ts';
import type { RelayFlags } from '../proxy/flags.ts';
import { Failure } from '../shared/failure.ts';
import { exitCodeFor } from '../shared/signals.ts';
import { describeProcess, prepareHandOver } from './hand-over.ts';

const FORWARDED = ['SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const;

/** Milliseconds for what the command sent last to get through. */
const GRACE = 3000;

export function run(command: string, args: string[], flags: RelayFlags): Promise<void> {
  const environment = flags.keepPrivilege ? () => process.env : prepareHandOver();
  return withProxy(flags, { host: '127.0.0.1', port: 0 }, async (service) => {
    const { address, port } = service.address;
    const own = environment();
    const env = { ...own, ...proxyEnvironment(authority(address, port), own) };
    process.exitCode = await runToEnd(command, args, env);
    await service.stop(GRACE);
  });
}

async function runToEnd(command: string, args: string[], env: NodeJS.ProcessEnv): Promise<number> {
  const forward = (signal: NodeJS.Signals) => {
    // A terminal sends Ctrl-C to the command as well, and many programs take a second one to mean "at once".
    const fromKeyboard = (signal === 'SIGINT' || signal === 'SIGQUIT') && isInForeground();
    if (!fromKeyboard) child.kill(signal);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  const child = spawn(command, args, { stdio: 'inherit', env });
  try {
    const [code, signal] = await once(child, 'exit');
    return code ?? exitCodeFor(signal);
  } catch (error) {
    if (codeOf(error) === 'ENOENT')
      throw new Failure('commandNotFound', `There is no command "${command}"; check its spelling and PATH.`);
    throw new Failure(
      'cannotExecute',
      `Cannot run ${command} (${codeOf(error)}); check that it is an executable file.`,
    );
  } finally {
    for (const signal of FORWARDED) process.off(signal, forward);
  }
}

/** Whether this process is on a terminal, and in its foreground process group. */
function isInForeground(): boolean {
  const { group, foregroundGroup } = describeProcess('self');
  return [0, 1, 2].some(isatty) && group === foregroundGroup;
}
