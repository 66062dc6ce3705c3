import { describe, expect, test } from 'vitest';
import { parseScenario, scenarios, simulate } from '../../src/sim/index.ts';
import { formatScenario } from '../../src/sim/scenario-file.ts';
import { resolveScenario } from '../../src/sim/schema.ts';

const FILE = `version: 1
description: Café
path:
  rate: 20 Mbit/s
  rtt: 30ms
  buffer: 64 kB
  loss: 0.5%
  ecn: yes
flows:
  - bytes: 1MB
    receiver:
      pacing: off
      initialWindow: "4"
      background: { target: 25 ms }
`;

const read = (content: string | Uint8Array) => resolveScenario(parseScenario(content, 'my.yaml'));

describe('scenario files', () => {
  const utf16 = (text: string) => Buffer.from(text, 'utf16le');

  test.each([
    ['UTF-8', Buffer.from(FILE)],
    ['a byte-order mark and CRLF', Buffer.from(`\ufeff${FILE.replaceAll('\n', '\r\n')}`)],
    ['UTF-16LE', utf16(`\ufeff${FILE}`)],
    ['UTF-16LE with no mark', utf16(FILE)],
    ['UTF-16BE', utf16(`\ufeff${FILE}`).swap16()],
    ['no-break spaces', FILE.replaceAll(' ', '\u00a0')],
    ['JSON', formatScenario(parseScenario(FILE), 'json')],
  ])('are read from %s', (_, content) => {
    expect(read(content)).toMatchObject({
      description: 'Café',
      path: { rate: 20e6, rtt: 30, buffer: { bytes: 64_000 }, loss: 0.005, ecn: true },
      flows: [{ bytes: 1e6, receiver: { pacing: false, initialWindow: 4, background: { target: 25 } } }],
    });
  });

  test.each(Object.entries(scenarios))('can hold the scenario %s', (_, scenario) => {
    expect(parseScenario(formatScenario(scenario, 'yaml'))).toEqual(scenario);
  });

  test.each([
    ['version: 1', 'version: 2', /^my.yaml:1: version: .*reads version 1, not 2/],
    ['20 Mbit/s', '20', /^my.yaml:4: path.rate: "20" needs a unit/],
    ['rtt: 30ms', 'rrt: 30ms', /^my.yaml:5: path.rrt: There is no such setting.*rtt/],
    ['64 kB', '1m', /^my.yaml:6: path.buffer: "1m" could be minutes or megabytes/],
    ['0.5%', '0,5%', /^my.yaml:7: path.loss: .*comma/],
    ['ecn: yes', 'delay: 5ms', /^my.yaml:8: path.delay: Give either rtt or delay/],
    ['ecn: yes', 'rtt: 5ms', /^my.yaml:8: .*must be unique/],
    ['bytes: 1MB', 'stop: 0s', /^my.yaml:10: flows\[0\].stop: It must be later than start/],
    ['receiver:', 'sender:', /flows\[0\].sender: It is the receiver that gives way/],
    ['pacing: off', 'reduction: fast', /flows\[0\].receiver: .*"reduction" must be "prr" or "rfc6675"/],
    ['flows:', 'hosts: { laptop: {} }\nflows:', /^my.yaml:9: hosts.laptop: No flow uses this host/],
    [FILE, '', /^my.yaml: The file is empty/],
  ])('refusal %#, with the line and the cause', (good, bad, message) => {
    expect(() => read(FILE.replace(good, bad))).toThrow(message);
  });

  test.each([
    ['64k', { bytes: 64_000 }],
    ['1M', { bytes: 1e6 }],
    ['1 Mi', { bytes: 2 ** 20 }],
    ['1 min', 60_000],
  ])('a buffer of %s is %j', (text, buffer) => {
    expect(read(FILE.replace('64 kB', text)).path.buffer).toEqual(buffer);
  });

  test('a legacy code page is refused, not guessed', () => {
    expect(() => read(Buffer.from(FILE, 'latin1'))).toThrow(/Save it as UTF-8/);
  });
});

test.each([
  [{ path: { rtt: 10 }, flows: [{}] }, /path.rate: A flow without end needs a bottleneck/],
  [{ path: { loss: 2 }, flows: [{ bytes: 1 }] }, /path.loss: .*fraction up to 1/],
  [{ path: { rate: Number.NaN }, flows: [{}] }, /path.rate: NaN is not a number/],
  [{ path: { mtu: 1000 }, family: 6 as const, flows: [{ bytes: 1 }] }, /at least 1280/],
  [{ path: {}, flows: [] }, /At least one flow/],
])('simulate refuses %j', (scenario, message) => expect(() => simulate(scenario)).toThrow(message));

describe('a comment in JSON', () => {
  const json = (comment: string) =>
    `{\n "description": "see http://a // b",\n "path": { "rate": "1mbit" }, ${comment}\n "flows": [{}]\n}`;

  test.each(['// slow', '/* slow */'])('is named as the cause: %s', (comment) => {
    expect(() => read(json(comment))).toThrow('my.yaml:3: JSON has no comments.');
  });

  test('is not seen in a string, or in a comment of YAML', () => {
    expect(read(json('# see // there')).description).toBe('see http://a // b');
  });
});
