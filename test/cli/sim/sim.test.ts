import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, expect, test } from 'vitest';
import { CLI } from '../../support/network.ts';

const cwd = mkdtempSync(join(tmpdir(), 'ebbtcp-sim-'));
afterAll(() => rmSync(cwd, { recursive: true }));

/** With no addon to be found. */
function sim(args: string) {
  const env = { EBBTCP_ADDON: join(cwd, 'none.node') };
  return spawnSync(process.execPath, [CLI, 'sim', ...args.split(' ')], { cwd, env, encoding: 'utf8' });
}

test('rfc9937 prints both figures for both algorithms', () => {
  const { stdout } = sim('rfc9937');
  expect(stdout.match(/^(Figure \d|PRR|RFC 6675)/gm)).toEqual([
    'Figure 1',
    'PRR',
    'RFC 6675',
    'Figure 2',
    'PRR',
    'RFC 6675',
  ]);
  expect(stdout).toContain('sent      N  N 6R  R  R');
});

test('flags overrule a scenario, and --show writes a file that runs the same', () => {
  const flags =
    'random-loss --rate 5mbit --buffer 30kB --duration 1s --flows 2 --no-sack --user-timeout 9 --outage 0.5s,0.6s';
  writeFileSync(join(cwd, 'mine.yaml'), sim(`${flags} --show`).stdout);
  const result = JSON.parse(sim(`${flags} --json`).stdout);
  expect(result).toMatchObject({ version: 1, duration: 1000, flows: [{ sender: { sack: false } }, { name: 'flow2' }] });
  expect(Math.min(result.path.down.dropped.outage, result.path.down.dropped.loss)).toBeGreaterThan(0);
  expect(JSON.parse(sim('mine.yaml --json').stdout)).toEqual(result);
});

test('--strict reaches both ends of a flow', () => {
  expect(sim('--strict --show').stdout.match(/strict: true/g)).toHaveLength(2);
});

test('a run is summed up, captured, traced and drawn', () => {
  const { stdout } = sim('tail-loss --pcap a.pcap --trace a.jsonl --report a.html');
  expect(stdout).toMatch(/^rack-prr +completed .* 28 kB/m);
  expect(stdout).toContain('6 lost by script');
  const read = (name: string) => readFileSync(join(cwd, name));
  expect(read('a.pcap').readUInt32BE(0)).toBe(0x0a0d0d0a);
  expect(String(read('a.jsonl'))).toContain('"reason":"tlp"');
  const [, drawn = ''] = /id="runs"[^>]*>([^<]*)/.exec(String(read('a.html'))) ?? [];
  expect(String(gunzipSync(Buffer.from(drawn, 'base64')))).toContain('rack-prr');
});

test.each([
  ['nothing', 2, /no scenario or file called "nothing".*--list/],
  ['.', 8, /Cannot read the scenario \.: it is a directory/],
  ['--loss 1', 2, /--loss: "1" needs a unit/],
  ['--buffer 100p', 2, /--buffer: .*100ms or 64kB/],
  ['rfc9937 --rtt 5ms', 2, /leave out --rtt 5ms/],
  ['tail-loss --trace /dev/full', 8, /disk is full/],
])('"sim %s" is refused', (args, status, message) => {
  expect(sim(args)).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(message) });
});

test.each([
  ['--report .', 8, /it is a directory/],
  ['--report new/', 8, /it is a directory/],
  ['--report ', 2, /--report is empty/],
  ['--report ./unused', 2, /would overwrite the file of --pcap/],
  ['--report same --trace same', 2, /would overwrite the file of --trace/],
  ['--report b.html --trace /dev/null', 2, /give --trace an ordinary file/],
])('"%s" is refused before the run', (args, status, message) => {
  expect(sim(`tail-loss --pcap unused ${args}`)).toMatchObject({ status, stderr: expect.stringMatching(message) });
  expect(existsSync(join(cwd, 'unused'))).toBe(false);
});
