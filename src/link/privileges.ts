import { existsSync, readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { LinkError } from './errors.ts';
import { addon } from './linux/addon.ts';
import { badOption } from './options.ts';

export interface InvokingUser {
  readonly uid: number;
  readonly gid: number;
  readonly name: string;
  /** Undefined for a user whom the system's database does not list. */
  readonly home: string | undefined;
}

const UID_MAP = '/proc/self/uid_map';

/** Node has these on Linux. Its types leave out `initgroups`, and make the rest optional. */
const ids = process as Required<typeof process> & { initgroups(user: number, group: number): void };

/** Who ran sudo; undefined unless this process is root on an ordinary user's behalf. */
function sudoIds(): { uid: number; gid: number } | undefined {
  if (process.geteuid?.() !== 0) return undefined;
  const { SUDO_UID = '', SUDO_GID = '' } = process.env;
  if (!/^[1-9]\d*$/.test(SUDO_UID) || !/^\d+$/.test(SUDO_GID)) return undefined;
  // A user namespace made after sudo knows no such user, and its root is nobody special outside.
  return isMapped(Number(SUDO_UID)) ? { uid: Number(SUDO_UID), gid: Number(SUDO_GID) } : undefined;
}

/** See user_namespaces(7). */
function isMapped(uid: number): boolean {
  if (!existsSync(UID_MAP)) return true;
  return [...readFileSync(UID_MAP, 'utf8').matchAll(/(\d+) +\d+ +(\d+)/g)].some(
    ([, first, count]) => uid >= Number(first) && uid < Number(first) + Number(count),
  );
}

/** The user whose rules of routing apply. */
export function invokingUid(): number {
  return sudoIds()?.uid ?? ids.geteuid();
}

const groupLists = new Map<string, Buffer>();

/**
 * Under sudo, the sockets that `open` makes belong to the invoking user, with that user's groups, for routing and for
 * the firewall. It keeps the capabilities for networking, and works on any thread.
 */
export function asInvokingUser<T>(open: () => T): T {
  const user = sudoIds();
  if (user === undefined) return open();
  const [uid, gid] = [user.uid | 0, user.gid | 0];
  const groups = groupLists.get(`${uid}:${gid}`) ?? addon().groupsOf(uid, gid);
  groupLists.set(`${uid}:${gid}`, groups);
  try {
    return addon().asUser(uid, gid, groups, open);
  } catch (error) {
    const { syscall } = error as NodeJS.ErrnoException;
    throw syscall === 'setgroups' || syscall === 'setfsuid' ? cannotBecome(sudoName(), error) : error;
  }
}

function sudoName(): string {
  return process.env.SUDO_USER ?? String(process.env.SUDO_UID);
}

/** The user who ran sudo, if any. Call it on the main thread. */
export function invokingUser(): InvokingUser | undefined {
  const user = sudoIds();
  if (user === undefined) return undefined;
  try {
    // Node looks up no user but the effective one.
    ids.seteuid(user.uid);
  } catch (error) {
    throw cannotBecome(sudoName(), error);
  }
  try {
    const { username, homedir } = userInfo();
    return { ...user, name: username, home: homedir };
  } catch {
    return { ...user, name: sudoName(), home: undefined };
  } finally {
    ids.seteuid(0);
  }
}

/**
 * Under sudo, becomes the invoking user for good, with no capability left, and returns that user. Otherwise it does
 * nothing. Links that are open go on working. Call it on the main thread, after listening on any port below 1024.
 * @param options.connections Has no effect: the number of connections needs no privilege.
 */
export function dropPrivileges({ connections = 0 }: { connections?: number } = {}): InvokingUser | undefined {
  if (!Number.isInteger(connections) || connections < 0 || connections > 65535) {
    throw badOption(`The option connections must be a whole number from 0 to 65535, not ${connections}.`);
  }
  const user = invokingUser();
  if (user === undefined) return undefined;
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
