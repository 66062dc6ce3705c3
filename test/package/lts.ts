// `npm run test:lts`: runs tests on other releases of Node, which it fetches from npm: the Node face and the kernel
// tests on the current LTS, and the contract of `node:net` on the LTS before it and on the newest release.
// Arguments replace that choice of tests; NODE_VERSION picks one release.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { CHECKOUT, sh, workFolder } from './run.ts';

// The host's rules take long to try, and are the kernel's business whatever the release of Node.
const FULL = ['test/net', 'test/kernel', '--exclude', 'test/kernel/rules/**'];
const CONTRACT = ['--no-build', 'test/net/contract', 'test/net/clients', 'test/kernel/net/contract'];
const { NODE_VERSION } = process.env;
const runs = NODE_VERSION
  ? [[NODE_VERSION, FULL] as const]
  : ([
      ['26', FULL],
      ['24', CONTRACT],
      ['latest', CONTRACT],
    ] as const);

const name = `node-linux-${process.arch}`;
const tested = new Set<string>();
for (const [release, tests] of runs) {
  const folder = workFolder();
  sh(folder, `npm init -y && npm install --no-audit --no-fund --ignore-scripts ${name}@${release}`);
  const bin = join(folder, 'node_modules', name, 'bin');
  const version = sh(bin, './node --version').trim();
  if (tested.has(version)) continue;
  tested.add(version);

  console.log(`Testing on Node ${version}`);
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}` };
  const args = ['--import', 'tsx', 'test/run.ts', ...(process.argv.length > 2 ? process.argv.slice(2) : tests)];
  const { status } = spawnSync(join(bin, 'node'), args, { cwd: CHECKOUT, env, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}
