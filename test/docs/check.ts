// Finds what a page refers to and the project lacks: files, headings, commands, scripts and flags.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import GithubSlugger from 'github-slugger';
import { marked, type Token } from 'marked';
import { COMMANDS, FOLDERS, flagsIn, PATHS, ROOT, read, SCRIPTS } from './project.ts';

/** Flags of Node and npm, which a sentence may name without their command. */
const FOREIGN_FLAGS = ['--import', '--ignore-scripts'];
const OWN_FLAGS = ['--version', ...[...COMMANDS.values()].flat()];

function tokensOf(text: string): Token[] {
  const tokens: Token[] = [];
  marked.walkTokens(marked.lexer(text), (token) => void tokens.push(token));
  return tokens;
}

function anchorsOf(text: string): string[] {
  const slugger = new GithubSlugger();
  return tokensOf(text).flatMap((token) => (token.type === 'heading' ? slugger.slug(token.text) : []));
}

function checkLink(href: string, page: string, text: string): string[] {
  if (/^\w+:/.test(href)) return [];
  const [file, anchor] = decodeURI(href).split('#');
  const path = join(dirname(page), file);
  if (!existsSync(join(ROOT, path))) return [`no file ${href}`];
  if (anchor === undefined || anchorsOf(file ? read(path) : text).includes(anchor)) return [];
  return [`no heading ${href}`];
}

/** A path from the root must be whole. Any other name of a source file or folder must be how some path ends. */
function checkPath(word: string, alone: boolean): string[] {
  if (!/^[\w.-]+(\/[\w.-]*)*$/.test(word)) return [];
  if (FOLDERS.some((folder) => word.startsWith(`${folder}/`))) {
    return ['', '/', '.test.ts'].some((end) => PATHS.includes(word + end)) ? [] : [`no path ${word}`];
  }
  if (!alone || !/(\w\.ts|\/)$/.test(word) || word === 'dist/' || existsSync(join(ROOT, word))) return [];
  return PATHS.some((path) => path.endsWith(`/${word}`)) ? [] : [`no path ${word}`];
}

/** The words of each shell command in a piece of code. */
function commandsOf(code: string): string[][] {
  const lines = code.replaceAll('\\\n', ' ').replace(/(^| )#.*/gm, '');
  return lines.split(/\n| (?:&&|[|&>]) |; /).map((command) => command.trim().split(/\s+/));
}

function checkFlags(owner: string, words: string[], known: string[] | undefined): string[] {
  if (known === undefined) return [`no command ${owner}`];
  const own = words.includes('--') ? words.slice(0, words.indexOf('--')) : words;
  const flags = own.flatMap((word) => word.match(/^--?[a-z][\w-]*/i) ?? []);
  return flags.filter((flag) => !known.includes(flag)).map((flag) => `no flag ${flag} in ${owner}`);
}

function checkCommand(words: string[], looseFlags: string[]): string[] {
  const line = words.join(' ');
  const [, script, scriptFlags = ''] = /\bnpm (?:run |(?=test|start))([\w:-]+)(?: -- (.*))?/.exec(line) ?? [];
  if (script) return checkFlags(`npm run ${script}`, scriptFlags.split(' '), SCRIPTS.get(script));
  const [, options] = /EBBTCP_OPTIONS=['"](.*?)['"]/.exec(line) ?? [];
  if (options) {
    const known = ['src/cli/shared/flags.ts', 'src/register/options.ts'].flatMap(flagsIn);
    return checkFlags('EBBTCP_OPTIONS', options.split(' '), known);
  }
  const at = words.findIndex((word) => /^(ebbtcp(:local)?|dist\/cli\/main\.js)$/.test(word));
  const [name = '', ...rest] = words.slice(at + 1);
  if (COMMANDS.has(name) || (at >= 0 && /^[a-z]+$/.test(name))) {
    return checkFlags(`ebbtcp ${name}`, rest, COMMANDS.get(name));
  }
  return name.startsWith('-') ? checkFlags('ebbtcp or a script of this page', [name, ...rest], looseFlags) : [];
}

export function problemsOf(page: string, text: string): string[] {
  const scripts = [...text.matchAll(/npm (?:run )?([\w:-]+)/g)].flatMap(([, name]) => SCRIPTS.get(name) ?? []);
  const looseFlags = [...FOREIGN_FLAGS, ...OWN_FLAGS, ...scripts];
  return tokensOf(text).flatMap((token) => {
    if (token.type === 'link' || token.type === 'image') return checkLink(token.href, page, text);
    if (token.type !== 'codespan' && !(token.type === 'code' && token.lang === 'sh')) return [];
    return commandsOf(token.text).flatMap((words) => [
      ...words.flatMap((word) => checkPath(word, word === token.text)),
      ...checkCommand(words, looseFlags),
    ]);
  });
}
