// What the manual can refer to: the project's files, commands and scripts.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const FOLDERS = ['.ci', 'bench', 'docker', 'docs', 'examples', 'native', 'src', 'test', 'viewer'];

export const read = (path: string) => readFileSync(join(ROOT, path), 'utf8');

function walk(path: string): string[] {
  if (!statSync(join(ROOT, path)).isDirectory()) return [path];
  const names = readdirSync(join(ROOT, path)).filter((name) => name !== 'node_modules');
  return [`${path}/`, ...names.flatMap((name) => walk(`${path}/${name}`))];
}

/** Folders end in a slash. */
export const PATHS = FOLDERS.flatMap(walk);
export const PAGES = ['README.md', ...PATHS.filter((path) => path.endsWith('.md'))];

const program = new Command().enablePositionalOptions();
for (const path of PATHS.filter((each) => /^src\/cli\/(?!shared)\w+\/flags\.ts$/.test(each))) {
  (await import(join(ROOT, path))).declare(program);
}

/** The flags of each command of `ebbtcp`. */
export const COMMANDS = new Map(
  program.commands.map((command) => [
    command.name(),
    ['--help', ...command.options.flatMap(({ short, long }) => [short, long])],
  ]),
);

/** A script starts work as it loads, so its flags are read from the strings in its source. */
export function flagsIn(path: string): string[] {
  return ['--help', ...(read(path).match(/(?<=')--[a-z][\w-]*/g) ?? [])];
}

/** The flags of each npm script. `npm test` hands `-t` on to vitest. */
export const SCRIPTS = new Map(
  Object.entries<string>(JSON.parse(read('package.json')).scripts).map(([name, line]) => {
    const [runner, entry, command] = line.split(' ');
    const flags = runner === 'tsx' ? flagsIn(entry) : (COMMANDS.get(command) ?? []);
    return [name, name === 'test' ? [...flags, '-t'] : flags];
  }),
);
