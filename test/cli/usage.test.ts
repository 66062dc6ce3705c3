import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { expect, test } from 'vitest';
import { declare as get } from '../../src/cli/get/flags.ts';
import { declare as proxy } from '../../src/cli/proxy/flags.ts';
import { declare as serve } from '../../src/cli/serve/flags.ts';
import { EXIT } from '../../src/cli/shared/failure.ts';
import type { TcpFlags } from '../../src/cli/shared/flags.ts';
import { tcpOptions } from '../../src/cli/shared/settings.ts';
import { DEFAULT_SETTINGS, resolveSettings } from '../../src/tcp/options.ts';
import { CLI } from '../support/network.ts';

function ebbtcp(args: string, env = {}): Promise<{ code: unknown; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    execFile(process.execPath, [CLI, ...args.split(' ')], { env }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

test.each([
  ['gte', /Unknown command 'gte'; did you mean get\?/],
  ['get', /There is no URL; give one, or a list of them with -i/],
  ['run', /Missing required argument 'command'; see "ebbtcp run --help"/],
  ['get a.test b.test -o file', /give -o a folder/],
  ['get a.test -o ', /-o is empty/],
  ['get a.test --sha256 12', /64 hexadecimal digits/],
  ['get a.test --target fast', /--target: "fast" is not a duration/],
  ['get a.test --target 200', /--target: "200" .* at most 100ms/],
  ['run --target 0 true', /--target: "0" /],
  ['get a.test b.test --sha256 '.padEnd(91, '0'), /give it a file such as SHA256SUMS/],
  ['get a.test -i /no/list', /\/no\/list cannot be read/],
  ['proxy --proxy ftp://ann:secret@a.test', /^ebbtcp: --proxy names no proxy(?!.*secret)/],
  ['get a.test --limit-rate 5', /--limit-rate: "5" is too slow/],
  ['get a.test --timeout 2 min', /--timeout: .* write 2min, or use quotes/],
  ['sim bulk --rate 20 Mbit/s', /--rate: .* write 20Mbit\/s, or use quotes/],
  ['get a.test --gateway 10.0.0.1', /add --interface and --address/],
  ['get a.test -o same --report ./same', /--report would overwrite the file of -o/],
  ['proxy --listen http://127.0.0.1:1080', /--listen: "http:.* like 1080, /],
  ['serve --port 70000', /--port: .* from 0 to 65535/],
])('"%s" is refused in one line, before any link opens', async (args, message) => {
  const { code, stdout, stderr } = await ebbtcp(args);
  expect([code, stdout, stderr]).toEqual([EXIT.usage, '', expect.stringMatching(/^ebbtcp: .*\n$/)]);
  expect(stderr).toMatch(message);
});

test('--help loads no package but commander, and nothing of the stack', async () => {
  const { code, stdout, stderr } = await ebbtcp('--help', { NODE_DEBUG: 'esm' });
  expect([code, stdout]).toEqual([0, expect.stringContaining('serve')]);
  const loaded = [...stderr.matchAll(/file:\S*\/((?:node_modules|dist)\/[\w-]+)/g)].map(([, place]) => place);
  expect(new Set(loaded)).toEqual(new Set(['dist/cli', 'node_modules/commander']));
});

function program(): Command {
  const root = new Command();
  for (const declare of [get, proxy, serve]) declare(root);
  return root;
}

test('every TCP setting has a flag, and no flag leaves the defaults', () => {
  const settings = (line: string) => {
    const command = program().commands[0] as Command;
    command.parseOptions(line.split(' '));
    return resolveSettings(tcpOptions(command.opts<TcpFlags>()));
  };
  expect(settings('')).toEqual(DEFAULT_SETTINGS);
  const changed = settings(
    '--strict --congestion-control reno --loss-detection rfc6675 --reduction rfc6675 --ecn off --no-sack --no-timestamps ' +
      '--no-window-scaling --no-pacing --no-hystart --no-tail-loss-probe --no-mtu-probing --initial-window 4 ' +
      '--max-send-buffer 64KiB --max-receive-buffer 1MB --user-timeout 2min',
  );
  expect(changed).toMatchObject({ ecn: false, maxSendBuffer: 65536, maxReceiveBuffer: 1e6, userTimeout: 120_000 });
  const same = Object.entries(changed).filter(([name, value]) => Reflect.get(DEFAULT_SETTINGS, name) === value);
  expect(same).toEqual([
    ['background', false],
    ['receiveLimit', false],
  ]);
});

test('the manual has every flag and exit code', () => {
  const manual = readFileSync(new URL('../../docs/cli.md', import.meta.url), 'utf8');
  const flags = program().commands.flatMap((command) => command.options.map((option) => option.long));
  expect(flags.filter((flag) => !new RegExp(`${flag}[ \`]`).test(manual))).toEqual([]);
  for (const code of Object.values(EXIT)) expect(manual).toContain(`| ${code} |`);
});
