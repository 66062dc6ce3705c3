// What a test against the kernel needs. Whatever it starts through these helpers ends with the test.
import { spawnSync } from 'node:child_process';
import { afterAll, beforeAll, describe, it } from 'vitest';
import { isIsolated, whyNoNamespaces, withSystemPath } from '../../src/testbed/namespace.ts';
import { newHost, runSuiteCleanups } from './network-host.ts';

export { CLI, cleanUp, here, newHost, type TestHost, temporaryFolder } from './network-host.ts';
export type { Outcome, Program } from './network-program.ts';
export { cable, overBridge, overNat, overRouter, overVeth, type Topology } from './network-topology.ts';

/** A program on the PATH; `root` for other users to become, which a user namespace lacks; or a check of one's own. */
type Need = string | (() => string | undefined);

function whyNot(need: Need): string | undefined {
  if (typeof need === 'function') return need();
  const works = (...args: string[]) => spawnSync('sh', ['-c', ...args], { env: withSystemPath() }).status === 0;
  if (need === 'root') return works('setpriv --reuid 65534 true') ? undefined : 'it needs the real root (use sudo)';
  return works('command -v "$0"', need) ? undefined : `${need} is not installed`;
}

function whyNoKernelTests(): string | undefined {
  return whyNoNamespaces() ?? (isIsolated() || process.getuid?.() === 0 ? undefined : 'it needs "npm test", or root');
}

/**
 * A top-level `describe` whose tests run in a network namespace of their own, `here()`.
 * Where something is lacking it is skipped with the reason, or fails if CI is true.
 */
export function describeKernel(title: string, needs: readonly Need[], body: () => void): void {
  const obstacle = [whyNoKernelTests, ...needs].map(whyNot).find((reason) => reason !== undefined);
  if (obstacle === undefined) {
    describe(title, () => {
      beforeAll(async () => void (await newHost()).enter());
      afterAll(runSuiteCleanups);
      body();
    });
  } else if (process.env.CI === 'true') {
    it(title, () => {
      throw new Error(`This must run in CI, but ${obstacle}.`);
    });
  } else {
    process.stderr.write(`Skipping "${title}": ${obstacle}.\n`);
    describe.skip(title, body);
  }
}
