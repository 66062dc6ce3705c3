import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * Node is not built with ASan, so the runtime must be preloaded. Other programs must not inherit it: it makes curl hang,
 * and finds faults in ip. So a script stands in for `node`, and each Node that it starts takes LD_PRELOAD out of its
 * own environment and starts further Nodes through the script.
 */
function writeLauncher(folder: string, reports: string): string {
  const [launcher, setUp] = [join(folder, 'node'), join(folder, 'set-up.cjs')];
  const runtime = execFileSync('cc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).trim();
  // Node frees little at exit. The addon never calls delete; the package raw-socket calls it with the wrong type.
  const script = `#!/bin/sh
    export LD_PRELOAD='${runtime}'
    export ASAN_OPTIONS='detect_leaks=0:new_delete_type_mismatch=0:log_path=${reports}/asan'
    export UBSAN_OPTIONS='print_stacktrace=1:log_path=${reports}/ubsan'
    exec '${process.execPath}' --require '${setUp}' "$@"`;
  writeFileSync(launcher, script);
  writeFileSync(setUp, `delete process.env.LD_PRELOAD; process.execPath = ${JSON.stringify(launcher)};`);
  // Some tests become another user.
  for (const path of [folder, launcher, setUp]) chmodSync(path, 0o755);
  chmodSync(reports, 0o1777);
  return launcher;
}

/**
 * From now on, every Node that descends from this process loads `addon` under ASan and UBSan. Returns a function that
 * collects their reports. Those go to files, since a test may expect its child to die and never look at its output.
 */
export function sanitizeChildren(addon: string): () => string[] {
  const folder = mkdtempSync(join(tmpdir(), 'ebbtcp-sanitize-'));
  const reports = join(folder, 'reports');
  mkdirSync(reports);
  process.on('exit', () => rmSync(folder, { recursive: true }));
  process.execPath = writeLauncher(folder, reports);
  process.env.PATH = `${folder}:${process.env.PATH}`;
  process.env.EBBTCP_ADDON = addon;
  return () => readdirSync(reports).map((name) => readFileSync(join(reports, name), 'utf8'));
}
