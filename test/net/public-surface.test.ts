import { EventEmitter } from 'node:events';
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import * as main from '../../src/index.ts';
import * as rawSocket from '../../src/link/raw-socket/raw-socket.ts';
import { DEFAULT_LIMITS } from '../../src/stack/limits.ts';
import { DEFAULT_SETTINGS } from '../../src/tcp/options.ts';
import { stackPair } from '../support/stack-pair.ts';

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const section = (path: string, title: string) => read(path).split(`\n## ${title}\n`)[1]?.split('\n## ')[0] ?? '';
const codeWords = (text: string) => [...text.matchAll(/`(\w+)`/g)].map(([, word]) => word);

/** The names of an object's own members and of its class's, which `base` lacks. */
function membersBeyond(object: object, base: object): string[] {
  const names = [object, Object.getPrototypeOf(object)].flatMap((each) => Object.getOwnPropertyNames(each));
  return names.filter((name) => !(name in base)).sort();
}

describe('the public surface', () => {
  it('has these exports at run time', () => {
    expect(Object.keys(main).sort().join(' ')).toBe(
      'LinkError createStack dropPrivileges ethernet hostInterface streamLink tun',
    );
    expect(Object.keys(rawSocket)).toEqual(['rawSocket']);
  });

  it("adds these members to Node's classes", async () => {
    const pair = await stackPair();
    onTestFinished(async () => void (await pair.close()));
    const stack = pair.client;
    expect(membersBeyond(stack, new EventEmitter()).join(' ')).toBe(
      'BlockList Server Socket SocketAddress addresses attach close connect connectTls createConnection createServer ' +
        'dispatcher getDefaultAutoSelectFamily getDefaultAutoSelectFamilyAttemptTimeout httpAgent httpsAgent isIP ' +
        'isIPv4 isIPv6 link setDefaultAutoSelectFamily setDefaultAutoSelectFamilyAttemptTimeout stats',
    );
    expect(membersBeyond(new stack.Socket(), new net.Socket())).toEqual(['info', 'setBackground']);
    expect(membersBeyond(stack.createServer(), net.createServer())).toEqual([]);
  });
});

describe('the manual', () => {
  it('lists every export, types too', () => {
    const sources = ['src/index.ts', 'src/link/index.ts'].map(read).join('');
    const names = [...sources.matchAll(/\{([^}]*)\}/g)].flatMap(
      ([, list = '']) => list.match(/\b(?!type\b)\w+/g) ?? [],
    );
    expect(names).toContain('StackOptions');
    expect(codeWords(section('docs/api.md', 'Exports'))).toEqual(expect.arrayContaining(names));
  });

  it('lists every TCP option', () => {
    const listed = codeWords(section('docs/api.md', 'TCP options'));
    expect(listed).toEqual(expect.arrayContaining(Object.keys(DEFAULT_SETTINGS)));
  });

  it('gives every limit with its default', () => {
    const units: Record<string, number> = { MiB: 2 ** 20, GiB: 2 ** 30 };
    const rows = [...section('docs/security.md', 'Limits').matchAll(/^\| `(\w+)` \| ([\d,]+) (\w*)/gm)];
    const listed = rows.map(([, name, figure = '', unit = '']) => [
      name,
      Number(figure.replaceAll(',', '')) * (units[unit] ?? 1),
    ]);
    expect(Object.fromEntries(listed)).toEqual(DEFAULT_LIMITS);
  });
});
