import type { ChildProcess } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Namespace } from '#dist/testbed/namespace';

export interface Bench {
  readonly folder: string;
  readonly client: Namespace;
  readonly server: Namespace;
}

/** Serves the folder at 10.1.0.1, by HTTP and HTTPS, across a new veth. The certificate is `cert` in the folder. */
export async function startNginx({ folder, client, server }: Bench): Promise<ChildProcess> {
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path .;`).join(' ');
  const site = 'server { listen 80; listen 443 ssl; ssl_certificate cert; ssl_certificate_key key; root .; }';
  const main = 'daemon off; master_process off; user root; pid pid; error_log stderr; events {}';
  writeFileSync(join(folder, 'nginx.conf'), `${main} http { access_log off; sendfile on; ${scratch} ${site} }`);
  server.sh(`cd '${folder}'
    openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -addext subjectAltName=IP:10.1.0.1 -keyout key -out cert
    ip link add eth0 up type veth peer name eth0 netns ${client.pid}; ip address add 10.1.0.1/24 dev eth0`);
  client.sh('ip link set eth0 up; ip address add 10.1.0.2/24 dev eth0');
  const nginx = server.spawn('nginx', ['-e', 'stderr', '-p', folder, '-c', 'nginx.conf'], { stdio: 'inherit' });
  nginx.unref();
  for (let waited = 0; server.sh('ss -Hltn') === ''; waited++) {
    if (waited === 100) throw new Error('nginx did not start.');
    await sleep(100);
  }
  return nginx;
}
