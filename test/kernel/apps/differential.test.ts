import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { CLI, cleanUp, describeKernel, overVeth, type TestHost, temporaryFolder } from '../../support/network.ts';
import { answerOddly, BODY, BROKEN, SLOPPY } from './odd-servers.ts';
import { WAYS } from './site.ts';

const NAMES = [...Object.keys(SLOPPY), ...Object.keys(BROKEN)];
const URLS = NAMES.map((name) => `http://10.1.0.1/${name}`);
const EXPECTED = Object.fromEntries(Object.keys(SLOPPY).map((name) => [name, 'right']));
const CURL = ['curl', '-fsL', '--tr-encoding', '--cookie', '', '--remove-on-error', '--remote-name-all'];

describeKernel('odd servers', ['curl'], () => {
  let client: TestHost;

  beforeAll(async () => {
    const hosts = await overVeth();
    client = hosts.client;
    const server = createServer({ noDelay: true }, (socket) => answerOddly(socket.on('error', () => {})));
    await hosts.server.within(() => once(server.listen(80), 'listening'));
    cleanUp(() => server.close());
  });

  /** What the command makes of each URL for which it leaves a file. */
  async function files([command = '', ...args]: string[]): Promise<Record<string, string>> {
    const cwd = temporaryFolder();
    await client.run(command, args, { cwd, input: URLS.join('\n') });
    const saved = readdirSync(cwd).filter((name) => !name.includes('.ebbtcp.'));
    return Object.fromEntries(
      saved.map((name) => [name, readFileSync(join(cwd, name), 'latin1') === BODY ? 'right' : 'wrong']),
    );
  }

  it('are what curl takes them for', async () => {
    // One curl each: it may reuse a connection before the bytes after a body have come, and take them for the next answer.
    expect(await files(['xargs', '-n1', ...CURL])).toEqual(EXPECTED);
  });

  it.each(WAYS)('give get and run the same bytes, on %s', async (_, way) => {
    expect(await files([process.execPath, CLI, 'get', ...way, '--retries', '0', '-i', '-'])).toEqual(EXPECTED);
    expect(await files([process.execPath, CLI, 'run', ...way, '--', ...CURL, ...URLS])).toEqual(EXPECTED);
  });
});
