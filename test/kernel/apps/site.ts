import { execFileSync } from 'node:child_process';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { vi } from 'vitest';
import { type TestHost, temporaryFolder } from '../../support/network.ts';
import { content, sha256 } from '../../support/origin.ts';

const FILE = content(3_000_000);
export const FILE_SUM = sha256(FILE);

export function sumOf(...path: string[]): string {
  return sha256(readFileSync(join(...path)));
}

/** A folder that holds `big.iso`. */
export function folderWithFile(): string {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'big.iso'), FILE);
  return folder;
}

export interface Site {
  readonly root: string;
  readonly cacert: string;
  /** The status of each response that has ended. */
  statuses(): string[];
}

/** nginx with `big.iso` on ports 80 and 443. Under /slow/, a request for the whole file stalls after a third. */
export async function startSite(server: TestHost): Promise<Site> {
  const root = folderWithFile();
  const keys = temporaryFolder();
  const names = 'subjectAltName=IP:10.1.0.1,IP:fd00:1::1,IP:10.2.0.2,IP:fd00:2::2,DNS:files.test';
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext ${names}`;
  execFileSync('openssl', [...request.split(' '), '-keyout', 'key', '-out', 'cert'], { cwd: keys, stdio: 'pipe' });
  await server.nginx({
    root,
    http: `log_format status $status; map $http_range $rate { "" 1k; default 0; }`,
    server: `listen [::]:443 ssl ipv6only=off; ssl_certificate ${keys}/cert; ssl_certificate_key ${keys}/key;
      access_log ${keys}/log status;
      location /slow/ { alias ${root}/; limit_rate_after 1m; limit_rate $rate; }
      location /plain { return 302 http://$host/big.iso; }`,
  });
  return { root, cacert: join(keys, 'cert'), statuses: () => readFileSync(join(keys, 'log'), 'utf8').split('\n') };
}

export async function partlyDownloaded(folder: string): Promise<void> {
  const size = () => statSync(join(folder, 'big.iso.ebbtcp.part'), { throwIfNoEntry: false })?.size ?? 0;
  await vi.waitUntil(() => size() >= 1_000_000, { timeout: 20_000, interval: 20 });
}

export function inUrl(address: string): string {
  return address.includes(':') ? `[${address}]` : address;
}

/** The two ways to connect, and the flags that choose each. */
export const WAYS: [string, string[]][] = [
  ['the stack', []],
  ['kernel sockets', ['--kernel']],
];

/** What sudo adds to root's environment when the user `nobody` runs it. */
export const SUDO = { SUDO_UID: '65534', SUDO_GID: '65534', SUDO_USER: 'nobody' };
