// `npm test`: builds, then runs vitest in a private network, so that no test can reach the host's.
//
//   --no-build   use dist/ as it is
//   --sanitize   run with the addon under ASan and UBSan
//
// Other arguments go to vitest.
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runIsolated, whyNoNamespaces } from '../src/testbed/namespace.ts';
import { sanitizeChildren } from './support/sanitizers.ts';

const OWN_FLAGS = ['--no-build', '--sanitize'];
const flags = process.argv.slice(2);

function mustRun(command: string, ...args: string[]): void {
  const { status } = spawnSync(command, args, { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

async function vitest(): Promise<number> {
  const args = ['node_modules/vitest/vitest.mjs', 'run', ...flags.filter((flag) => !OWN_FLAGS.includes(flag))];
  const obstacle = whyNoNamespaces();
  if (obstacle === undefined) return runIsolated(args);
  console.warn(`The tests against the kernel cannot run: ${obstacle}.`);
  return spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;
}

async function vitestUnderSanitizers(): Promise<number> {
  mustRun(process.execPath, 'native/build.js', '--sanitize');
  const collectReports = sanitizeChildren(resolve('build/sanitize/ebbtcp.node'));
  const status = await vitest();
  const reports = collectReports();
  console.log([...reports, `${reports.length} reports from ASan and UBSan`].join('\n'));
  return reports.length > 0 ? 1 : status;
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
mustRun(process.execPath, 'native/build.js');
if (!flags.includes('--no-build')) mustRun('npm', 'run', '--silent', 'build');
process.exitCode = await (flags.includes('--sanitize') ? vitestUnderSanitizers() : vitest());
