import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** Where Debian keeps the Go libraries that it packages. */
const GOPATH = '/usr/share/gocode';

export function pathOf(relative: string): string {
  return fileURLToPath(new URL(relative, import.meta.url));
}

/** A program that is not installed. The figures that need it are left out. */
export class MissingTool extends Error {}

export function requireTool(command: string, packages = command): string {
  if (spawnSync('sh', ['-c', `command -v ${command}`]).status === 0) return command;
  throw new MissingTool(`${command} is missing (install ${packages})`);
}

export function requirePackage(name: string): void {
  try {
    createRequire(import.meta.url)(name);
  } catch {
    throw new MissingTool(`${name} is missing (npm install it)`);
  }
}

export function requireBbr(): void {
  const available = readFileSync('/proc/sys/net/ipv4/tcp_available_congestion_control', 'utf8');
  if (!available.includes('bbr')) throw new MissingTool('the kernel lacks BBR (sudo modprobe tcp_bbr)');
}

/** Compiles a source file of this folder unless that has been done, and returns the program's path. */
function compiled(source: string, compiler: string, flags: string[], env: NodeJS.ProcessEnv = {}): string {
  const program = pathOf(`../../build/bench/${source.replace(/\.\w+$/, '')}`);
  if (existsSync(program) && statSync(program).mtimeMs > statSync(pathOf(source)).mtimeMs) return program;
  mkdirSync(pathOf('../../build/bench'), { recursive: true });
  const options = { env: { ...process.env, ...env }, encoding: 'utf8' } as const;
  const { status, stderr } = spawnSync(compiler, [...flags, '-o', program, pathOf(source)], options);
  if (status !== 0) throw new MissingTool(`${source} does not compile here:\n${stderr}`);
  return program;
}

export function clientProgram(): string {
  return compiled('client.c', requireTool('cc', 'build-essential'), ['-O2', '-Wall']);
}

export function gvisorProgram(): string {
  if (!existsSync(`${GOPATH}/src/gvisor.dev`)) {
    throw new MissingTool('gVisor is missing (install golang-go and golang-gvisor-gvisor-dev)');
  }
  return compiled('gvisor.go', requireTool('go', 'golang-go'), ['build'], { GOPATH, GO111MODULE: 'off' });
}
