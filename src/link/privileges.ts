import { userInfo } from 'node:os';
import { LinkError } from './errors.ts';
import { setPortsAside } from './host-interface/reserved-ports.ts';
import { badOption } from './options.ts';

export interface InvokingUser {
  readonly uid: number;
  readonly gid: number;
  readonly name: string;
  /** Undefined for a user whom the system's database does not list. */
  readonly home: string | undefined;
}

/** Node has these on Linux. Its types leave out `initgroups`, and make the rest optional. */
const ids = process as Required<typeof process> & { initgroups(user: number, group: number): void };

/** Who ran sudo; undefined unless this process is root on an ordinary user's behalf. */
export function invokingUser(): InvokingUser | undefined {
  const { SUDO_UID = '', SUDO_GID = '', SUDO_USER } = process.env;
  if (process.geteuid?.() !== 0 || !/^[1-9]\d*$/.test(SUDO_UID) || !/^\d+$/.test(SUDO_GID)) return undefined;
  const uid = Number(SUDO_UID);
  try {
    // Node looks up no user but the effective one.
    ids.seteuid(uid);
  } catch (error) {
    // A user namespace made after sudo knows no such user, and its root is nobody special outside.
    if ((error as NodeJS.ErrnoException).code === 'EINVAL') return undefined;
    throw cannotBecome(SUDO_USER ?? SUDO_UID, error);
  }
  try {
    const { username, homedir } = userInfo();
    return { uid, gid: Number(SUDO_GID), name: username, home: homedir };
  } catch {
    return { uid, gid: Number(SUDO_GID), name: SUDO_USER ?? SUDO_UID, home: undefined };
  } finally {
    ids.seteuid(0);
  }
}

/**
 * Under sudo, becomes the invoking user for good, with no capability left, and returns that user. Otherwise it does
 * nothing. Links that are open go on working. Call it on the main thread, after listening on any port below 1024.
 * @param options.connections How many more local ports `hostInterface()` can then hold at one time.
 */
export function dropPrivileges({ connections = 256 }: { connections?: number } = {}): InvokingUser | undefined {
  if (!Number.isInteger(connections) || connections < 0 || connections > 65535) {
    throw badOption(`The option connections must be a whole number from 0 to 65535, not ${connections}.`);
  }
  const user = invokingUser();
  if (user === undefined) return undefined;
  setPortsAside(connections);
  try {
    if (user.home === undefined) ids.setgroups([user.gid]);
    else ids.initgroups(user.uid, user.gid);
    ids.setgid(user.gid);
    ids.setuid(user.uid);
  } catch (error) {
    throw cannotBecome(user.name, error);
  }
  Object.assign(process.env, { USER: user.name, LOGNAME: user.name, HOME: user.home ?? '/' });
  return user;
}

function cannotBecome(name: string, cause: unknown): LinkError {
  const message = `Cannot give up root and become ${name} (${(cause as Error).message}): unset SUDO_UID to stay root.`;
  return new LinkError('ERR_LINK_PRIVILEGE', message, cause);
}
