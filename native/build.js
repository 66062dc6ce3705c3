// Builds the addon into prebuilds/linux-<arch>/ebbtcp.node.
//
//   (no flag)    compile, unless the binary loads and is newer than its sources
//   --install    compile only if no binary loads, and let the install go on if that fails
//   --force      compile whatever is there
//   --gyp        use node-gyp even where cc would do
//   --sanitize   compile with ASan and UBSan, into build/sanitize/ebbtcp.node
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = dirname(fileURLToPath(import.meta.url));
const has = (flag) => process.argv.includes(flag);
const folder = has('--sanitize') ? 'build/sanitize' : `prebuilds/linux-${process.arch}`;
const target = join(here, '..', folder, 'ebbtcp.node');
const sources = readdirSync(here).filter((name) => /\.[ch]$/.test(name));

function run(command, args) {
  const { status, error } = spawnSync(command, args, { cwd: here, stdio: ['ignore', 2, 2] });
  if (error) throw new Error(`${command} was not found`);
  if (status !== 0) throw new Error(`${command} failed`);
}

function isUsable() {
  if (!existsSync(target)) return false;
  const built = statSync(target).mtimeMs;
  // Unpacking a tarball gives files arbitrary times.
  if (!has('--install') && sources.some((name) => statSync(join(here, name)).mtimeMs > built)) return false;
  return spawnSync(process.execPath, ['-e', 'require(process.argv[1])', target]).status === 0;
}

/** The folder that holds include/node. Node-API is stable, so the headers of any recent Node will do. */
function findNodeFolder() {
  const folders = [process.env.npm_config_nodedir, join(dirname(process.execPath), '..'), '/usr/local', '/usr'];
  return folders.find((path) => path && existsSync(join(path, 'include/node/node_api.h')));
}

function buildWithCc(nodeFolder, output) {
  const mode = has('--sanitize')
    ? ['-O1', '-g', '-Werror', '-fsanitize=address,undefined', '-fno-sanitize-recover=all', '-fno-omit-frame-pointer']
    : ['-O2', '-s', '-fstack-protector-strong', '-Wl,-z,relro,-z,now'];
  const [compiler, ...own] = (process.env.CC || 'cc').split(/\s+/);
  const flags = ['-std=gnu11', '-Wall', '-Wextra', '-shared', '-fPIC', '-fvisibility=hidden', ...mode];
  const files = sources.filter((name) => name.endsWith('.c'));
  run(compiler, [...own, ...flags, '-isystem', join(nodeFolder, 'include/node'), ...files, '-o', output]);
}

/** node-gyp downloads Node's headers only if it is not told where they are. */
function buildWithGyp(nodeFolder, output) {
  const bundled = join(dirname(process.execPath), '../lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js');
  const script = [process.env.npm_config_node_gyp, bundled].find((path) => path && existsSync(path));
  const args = ['rebuild', '--loglevel=error', ...(nodeFolder ? [`--nodedir=${nodeFolder}`] : [])];
  try {
    if (script) run(process.execPath, [script, ...args]);
    else run('node-gyp', args);
    copyFileSync(join(here, 'build/Release/ebbtcp.node'), output);
  } finally {
    rmSync(join(here, 'build'), { recursive: true, force: true });
  }
}

function build() {
  const nodeFolder = findNodeFolder();
  if (has('--sanitize') && !nodeFolder) throw new Error("Node's headers were not found");
  mkdirSync(dirname(target), { recursive: true });
  // Writing over a binary would crash the processes that have it loaded.
  const output = `${target}.${process.pid}`;
  if (nodeFolder && !has('--gyp')) buildWithCc(nodeFolder, output);
  else buildWithGyp(nodeFolder, output);
  renameSync(output, target);
}

try {
  if (process.platform === 'linux' && (has('--force') || has('--sanitize') || !isUsable())) build();
} catch (error) {
  console.error(
    `ebbtcp could not build its addon (${error.message}), so downloads will not give way and no link will open: ` +
      `install a C compiler (Debian: apt-get install gcc libc6-dev) and run "node ${join(here, 'build.js')}".`,
  );
  process.exitCode = has('--install') ? 0 : 1;
}
