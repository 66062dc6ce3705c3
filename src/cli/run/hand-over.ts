import { fchownSync, fstatSync, readFileSync } from 'node:fs';
import { isatty } from 'node:tty';
import { addon } from '../../link/linux/addon.ts';
import { invokingUser } from '../../link/privileges.ts';

/** What sudo sets to root's values. `dropPrivileges` restores the user's name and home. */
const RESET_BY_SUDO = ['PATH', 'SHELL', 'MAIL'];

interface Process {
  readonly pid: number;
  readonly name: string;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  readonly terminal: number;
  readonly foregroundGroup: number;
}

/** See proc_pid_stat(5). */
export function describeProcess(pid: number | 'self'): Process {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const end = stat.lastIndexOf(')');
  const [, parent = 0, group = 0, session = 0, terminal = 0, foregroundGroup = 0] = stat
    .slice(end + 2)
    .split(' ')
    .map(Number);
  const name = stat.slice(stat.indexOf('(') + 1, end);
  return { pid: Number.parseInt(stat, 10), name, parent, group, session, terminal, foregroundGroup };
}

/**
 * Arranges for a command to start as it would have without ebbtcp and sudo. Call it before giving up root, and call
 * its result afterwards, for the command's environment.
 */
export function prepareHandOver(): () => NodeJS.ProcessEnv {
  if (process.platform !== 'linux') return () => process.env;
  if (/^CapAmb:\s*0*[^0\s]/m.test(readFileSync('/proc/self/status', 'utf8'))) addon().clearAmbient();
  const user = invokingUser();
  const sudo = user && findSudo();
  if (user === undefined || sudo === undefined) return () => process.env;

  // With `use_pty`, sudo leads a session on a terminal that it made for root, and that ends with the command.
  const { session, terminal } = describeProcess('self');
  for (const fd of [0, 1, 2]) {
    if (session === sudo.pid && isatty(fd) && fstatSync(fd).rdev === terminal) fchownSync(fd, user.uid, -1);
  }
  return () => {
    const kept = ([name]: [string, unknown]) =>
      sudo.assigned.has(name) || !(RESET_BY_SUDO.includes(name) || name.startsWith('SUDO_'));
    return { ...Object.fromEntries(sudo.environment), ...Object.fromEntries(Object.entries(process.env).filter(kept)) };
  };
}

/** The nearest sudo above this process: the environment that the user gave it, and the variables among its arguments. */
function findSudo(): { pid: number; environment: Map<string, string>; assigned: Map<string, string> } | undefined {
  try {
    let ancestor = describeProcess(process.ppid);
    while (!/^sudo(-rs)?$/.test(ancestor.name)) ancestor = describeProcess(ancestor.parent);
    const { pid } = ancestor;
    return { pid, environment: assignments(`/proc/${pid}/environ`), assigned: assignments(`/proc/${pid}/cmdline`) };
  } catch {
    // There is none, or a container hides it.
    return undefined;
  }
}

function assignments(path: string): Map<string, string> {
  const matches = readFileSync(path, 'utf8').matchAll(/(?<=^|\0)([^=\0]+)=([^\0]*)/g);
  return new Map([...matches].map(([, name = '', value = '']) => [name, value]));
}
