// `npm run test:programs`: runs other people's libraries unchanged under ebbtcp/register, each as server and as client,
// with the same program on the kernel's TCP as its peer. It needs the npm registry and a build.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { Namespace } from '../../src/testbed/namespace.ts';
import { CHECKOUT, sh } from '../package/run.ts';
import { Program } from '../support/network-program.ts';

const FOLDER = join(CHECKOUT, 'test/programs');
const ADDRESS = { kernel: '10.99.0.1', stack: '10.99.0.2' };

sh(FOLDER, 'npm install --no-audit --no-fund --ignore-scripts --prefer-offline');

for (const name of ['fastify', 'grpc', 'mqtt', 'starttls']) {
  for (const onStack of ['server', 'client']) {
    test(`${name}, with the ${onStack} on the stack`, { timeout: 60_000 }, async (context) => {
      const network = await Namespace.create();
      context.after(() => network.close());
      const addressOf = (role: string) => (role === onStack ? ADDRESS.stack : ADDRESS.kernel);
      const start = (role: string) => {
        const flags = role === onStack ? ['--import', 'ebbtcp/register'] : [];
        const args = [...flags, join(FOLDER, `${name}.js`), role, addressOf('server')];
        const env = { PATH: process.env.PATH, EBBTCP_OPTIONS: '--tun ebb0' };
        return new Program(network.spawn(process.execPath, args, { cwd: CHECKOUT, env }));
      };
      await start('server').waitFor(/ready/);
      const { code, stdout, stderr } = await start('client').exited;
      assert.deepEqual(
        { code, stdout },
        { code: 0, stdout: `20000 bytes from ${addressOf('client')}\n` },
        stdout + stderr,
      );
    });
  }
}
