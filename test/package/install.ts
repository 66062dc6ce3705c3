// `npm run test:package`: installs the last commit in the ways that a user would. It needs the npm registry.
import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { whyNoNamespaces } from '../../src/testbed/namespace.ts';
import { CHECKOUT, sh, workFolder } from './run.ts';

const NPM_FLAGS = '--no-audit --no-fund --prefer-offline';
const ADDON = `node_modules/ebbtcp/prebuilds/linux-${process.arch}/ebbtcp.node`;

const ECHO = `
createStack({ link: tun({ hostAddress: '10.99.0.1/24' }), address: '10.99.0.2' }).then((stack) => {
  stack.createServer((socket) => socket.pipe(socket)).listen(7);
  net.connect(7, '10.99.0.2').end('echoed').on('close', () => stack.close()).pipe(process.stdout);
}, (error) => console.log(error.message));`;

const TYPED = `
import http from 'node:http';
import type net from 'node:net';
import { createStack, tun } from 'ebbtcp';
import { simulate } from 'ebbtcp/sim';
export async function main(): Promise<number> {
  const stack = await createStack({ link: tun(), address: '10.99.0.2' });
  stack.attach(http.createServer()).listen(80).closeAllConnections();
  stack.createServer().on('connection', (socket) => socket.info().cwnd);
  const socket: net.Socket = stack.connect({ host: 'example.com', port: 80, background: true });
  await fetch('http://example.com', { dispatcher: stack.dispatcher({ background: true }) });
  // @ts-expect-error: there is no such controller.
  stack.connect({ port: 80, congestionControl: 'vegas' });
  return simulate({ path: {}, flows: [] }).duration + socket.bytesRead;
}`;

const root = workFolder();
const clone = join(root, 'clone');
const obstacle = whyNoNamespaces();
if (obstacle !== undefined) throw new Error(`The installed package cannot be tried: ${obstacle}.`);
const isolated = `unshare --net ${process.getuid?.() === 0 ? '' : '--map-root-user'}`;

function project(name: string, install: string): string {
  const folder = join(root, name);
  mkdirSync(folder);
  const files = {
    'package.json': '{ "private": true }',
    'echo.mjs': `import net from 'node:net'; import { createStack, tun } from 'ebbtcp'; ${ECHO}`,
    'echo.cjs': `const net = require('node:net'); const { createStack, tun } = require('ebbtcp'); ${ECHO}`,
    'typed.mts': TYPED,
    'typed.cts': TYPED,
  };
  for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text);
  sh(folder, `npm install ${NPM_FLAGS} ${install}`);
  return folder;
}

function checkInstalled(folder: string): void {
  for (const file of ['echo.mjs', 'echo.cjs']) assert.equal(sh(folder, `${isolated} node ${file}`), 'echoed');
  sh(folder, 'node_modules/.bin/ebbtcp sim --duration 1s --report report.html && test -s report.html');
  const flags = '--noEmit --strict --module nodenext --lib es2023 --types node';
  sh(folder, `${CHECKOUT}/node_modules/.bin/tsc ${flags} typed.mts typed.cts`);
}

test('npm ci succeeds without a compiler, says what is missing, and leaves a working simulator', () => {
  sh(root, `git clone -q ${CHECKOUT} clone`);
  assert.match(sh(clone, `CC=no-such-compiler npm ci ${NPM_FLAGS}`), /install a C compiler/);
  assert.match(sh(clone, 'node dist/cli/main.js sim --duration 1s'), /bit\/s/);
});

test('the tarball works without install scripts, and mends an addon that does not fit', () => {
  sh(clone, 'npm pack --pack-destination ..');
  assert.equal(sh(clone, 'git status --porcelain'), '');
  const folder = project('from-tarball', '--ignore-scripts ../ebbtcp-*.tgz');
  checkInstalled(folder);

  writeFileSync(join(folder, ADDON), 'built for another machine');
  assert.match(sh(folder, `${isolated} node echo.mjs`), /addon does not load here.*native\/build\.js/);
  sh(folder, 'npm rebuild ebbtcp');
  assert.equal(sh(folder, `${isolated} node echo.mjs`), 'echoed');
});

test('a git URL builds and works', () => {
  checkInstalled(project('from-git', `git+file://${clone}`));
});
