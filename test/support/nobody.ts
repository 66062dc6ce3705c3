import { fileURLToPath } from 'node:url';
import { type TestHost, temporaryFolder } from './network-host.ts';
import type { Program } from './network-program.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const SCRIPT = `mount --bind "$0" "$1" && cd "$1" && shift &&
  exec setpriv --reuid 65534 --regid 65534 --clear-groups --bounding-set=-all "$@"`;

/**
 * Runs Node as the user `nobody`, with no capability. It starts in the checkout, mounted where that user can reach
 * it, so name the project's files by relative paths. Needs `root`.
 */
export function nodeAsNobody(host: TestHost, args: string[], env: NodeJS.ProcessEnv = {}): Program {
  const mountPoint = temporaryFolder();
  return host.start('unshare', ['--mount', 'sh', '-c', SCRIPT, CHECKOUT, mountPoint, process.execPath, ...args], {
    env,
  });
}
