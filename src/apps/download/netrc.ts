import { basicCredentials } from '../http/target.ts';
import { linesOf } from './text-file.ts';

/** The values of Authorization that a .netrc file holds. */
export interface Netrc {
  /** By host name, in lower case. */
  readonly machines: ReadonlyMap<string, string>;
  readonly fallback: string | undefined;
}

const WORD = /"((?:[^"\\]|\\.)*)"|[^ \t]+/g;
const TAKE_A_VALUE = ['machine', 'login', 'user', 'password', 'account', 'macdef'];
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

/** Reads it as curl does: words in any layout, quoted ones with escapes, comments, and macros that are passed over. */
export function parseNetrc(file: Buffer): Netrc {
  const entries: Record<string, string>[] = [];
  let keyword: string | undefined;
  let inMacro = false;
  for (const line of linesOf(file)) {
    // Text that was pasted from a web page has no-break spaces.
    const words = [...line.replaceAll('\xc2\xa0', ' ').matchAll(WORD)];
    inMacro &&= words.length > 0;
    for (const [word, quoted] of words) {
      // A password may start with #.
      if (inMacro || (keyword === undefined && word.startsWith('#'))) break;
      if (keyword === undefined) {
        const name = word.toLowerCase();
        if (name === 'machine' || name === 'default') entries.push({});
        if (TAKE_A_VALUE.includes(name)) keyword = name;
        continue;
      }
      const value = quoted?.replace(/\\(.)/g, (_, char) => ESCAPES[char] ?? char) ?? word;
      Object.assign(entries.at(-1) ?? {}, { [keyword]: value });
      inMacro = keyword === 'macdef';
      keyword = undefined;
    }
  }
  // The first entry for a host counts, so it is set last.
  const machines = new Map<string, string>();
  let fallback: string | undefined;
  for (const { machine, user, login = user, password } of entries.reverse()) {
    if (login === undefined && password === undefined) continue;
    const credentials = basicCredentials(login ?? '', password ?? '');
    if (machine === undefined) fallback = credentials;
    else machines.set(machine.toLowerCase(), credentials);
  }
  return { machines, fallback };
}
