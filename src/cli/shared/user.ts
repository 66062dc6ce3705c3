import { existsSync, lchownSync } from 'node:fs';
import { dropPrivileges, invokingUser } from '../../link/privileges.ts';
import type { StackFlags } from './flags.ts';
import { checkReportPath, type RecordingPaths } from './recording.ts';

/**
 * Returns a function that, under sudo, becomes the invoking user for good. Call this before the recordings are
 * opened: those that are new go to that user.
 */
export function userSwitch(flags: StackFlags, { pcap, trace, scratch }: RecordingPaths): () => void {
  const created = [pcap, trace].filter((path) => path !== undefined && !existsSync(path));
  return () => {
    const user = invokingUser();
    if (!user || flags.keepPrivilege) return;
    for (const path of [...created, scratch]) if (path) lchownSync(path, user.uid, user.gid);
    dropPrivileges();
    checkReportPath(flags);
  };
}
