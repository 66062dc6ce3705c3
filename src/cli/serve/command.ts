import { opendirSync } from 'node:fs';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { resolve } from 'node:path';
import { authority } from '../../apps/http/connect.ts';
import { startEchoServer } from '../../apps/serve/echo.ts';
import { startFileServer } from '../../apps/serve/file-server.ts';
import { codeOf } from '../../link/errors.ts';
import { Failure, parseFlag } from '../shared/failure.ts';
import { TUN_DEFAULTS } from '../shared/link.ts';
import { explainListenFailure, serveUntilStopped } from '../shared/listening.ts';
import { parsePort, serviceLimits } from '../shared/settings.ts';
import { withStack } from '../shared/with-stack.ts';
import type { ServeFlags } from './flags.ts';

export async function run(dir: string | undefined, flags: ServeFlags): Promise<void> {
  if (flags.echo && dir !== undefined) throw new Failure('usage', '--echo serves no files; leave out the folder.');
  const folder = resolve(dir ?? '.');
  const port = parseFlag('--port', flags.port, parsePort);
  const limits = serviceLimits(flags);
  if (!flags.echo) checkFolder(folder);

  await withStack(flags, { link: 'tun' }, async (running) => {
    const { stack, logger } = running;
    const server = stack.createServer({ allowHalfOpen: true, noDelay: true });
    const options = { server, port, limits, logger };
    const starting = flags.echo ? startEchoServer(options) : startFileServer(folder, options);
    const service = await starting.catch((error) => explainListenFailure(error, port));
    running.becomeUser();
    if (!flags.echo) checkFolder(folder);
    // A link-local address is of no use in a URL, which cannot name its zone.
    const addresses = stack.addresses.filter((address) => !address.startsWith('fe80:'));
    const lines = addresses.map((address) => {
      const place = authority(address, service.address.port);
      const line = flags.echo ? `Echoing at ${place}` : `Serving ${folder} at http://${place}/`;
      const device = flags.interface === undefined ? (flags.tun ?? TUN_DEFAULTS.name) : undefined;
      if (device === undefined || hostIsOn(device, address)) return line;
      const remedy = `add --host-address with another address of its subnet, or route it to ${device}`;
      logger.warn(`nobody can connect to ${address} yet, since the host has no address on ${device}; ${remedy}`);
      return `${line} once the host can reach it`;
    });
    await serveUntilStopped(service, running, lines.join('\n'));
  });
}

function hostIsOn(device: string, address: string): boolean {
  const own = networkInterfaces()[device] ?? [];
  return own.some((each) => isIP(each.address) === isIP(address) && !each.address.startsWith('fe80:'));
}

function checkFolder(folder: string): void {
  try {
    opendirSync(folder).closeSync();
  } catch (error) {
    const problem = { ENOENT: 'does not exist', ENOTDIR: 'is not a folder' }[codeOf(error)] ?? 'cannot be read';
    throw new Failure('file', `${folder} ${problem}; name a folder that you can read.`);
  }
}
