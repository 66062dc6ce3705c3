import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { temporaryFolder } from './network-host.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
export const NOBODY = 65534;
/** A supplementary group of that user. */
export const CLUB = 4242;

/**
 * The start of a command line that runs the rest as `nobody`, who may use the real sudo. The files that allow it are
 * mounted over /etc for that command alone. It starts in the checkout, so name the project's files by relative paths.
 */
export function asSudoer(): string[] {
  const [etc, checkout] = [temporaryFolder(), temporaryFolder()];
  const files = {
    sudoers:
      'Defaults env_reset, use_pty, !fqdn, !syslog, secure_path=/usr/sbin:/usr/bin\nnobody ALL=NOPASSWD:SETENV: ALL',
    group: `${readFileSync('/etc/group', 'utf8')}club:x:${CLUB}:nobody`,
    hosts: `127.0.0.1 localhost ${hostname()}`,
  };
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(join(etc, name), `${text}\n`);
    chmodSync(join(etc, name), name === 'sudoers' ? 0o440 : 0o644);
  }
  const script = `for file in ${etc}/*; do mount --bind $file /etc/\${file##*/}; done
    mount --bind "$0" ${checkout}; cd ${checkout}
    exec setpriv --reuid ${NOBODY} --regid ${NOBODY} --init-groups "$@"`;
  return ['unshare', '--mount', 'sh', '-ec', script, CHECKOUT];
}
