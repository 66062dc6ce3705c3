// `npm run test:clients`: real programs under `ebbtcp run`, on both ways. It needs Debian's curl, wget, git,
// python3-pip, python3-requests and python3-httpx, and is too slow for `npm test`.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { FILE_SUM, type Site, startSite, sumOf, WAYS } from '../kernel/apps/site.ts';
import { CLI, describeKernel, overNat, type TestHost, temporaryFolder } from '../support/network.ts';

const PYTHON = '/usr/bin/python3';
const save = (module: string) =>
  `${PYTHON} -c "import ${module}; open('got', 'wb').write(${module}.get('$SITE/big.iso', verify='$CA').content)"`;

/** Each script leaves the site's file in `got`. */
const SCRIPTS = {
  curl: 'curl -fsS --cacert $CA -o got $SITE/big.iso',
  wget: 'wget -q --ca-certificate $CA -O got $SITE/big.iso',
  git: 'GIT_SSL_CAINFO=$CA git clone -q $SITE/repo/.git; mv repo/big.iso got',
  apt: `mkdir -p etc/apt/apt.conf.d var/lib/apt/lists/partial var/cache/apt
    echo "deb [trusted=yes] $SITE/ ./" > etc/apt/sources.list
    echo "Dir \\"$PWD\\"; Dir::State::status /dev/null; APT::Sandbox::User root; Acquire::https::CaInfo $CA;" > apt.conf
    export APT_CONFIG=$PWD/apt.conf; apt-get update; apt-get download big; mv big_1_all.* got`,
  npm: `npm install --registry $SITE/npm/ --cafile $CA --prefix . --fetch-retries 0 --no-audit --no-update-notifier big
    mv node_modules/big/big.iso got`,
  pip: `${PYTHON} -m pip install --isolated --disable-pip-version-check -i $SITE/simple/ --trusted-host files.test -t . big
    mv big.iso got`,
  requests: save('requests'),
  httpx: save('httpx'),
};

/** The site's file as a Git repository, and as a package for apt, npm and pip. */
function publish(host: TestHost, root: string): void {
  const write = (path: string, text: string) => {
    mkdirSync(join(root, path, '..'), { recursive: true });
    writeFileSync(join(root, path), text);
  };
  const manifest = { name: 'big', version: '1.0.0', dist: { tarball: 'https://files.test/big.tgz' } };
  write(
    'Packages',
    `Package: big\nVersion: 1\nArchitecture: all\nFilename: big.iso\nSize: 3000000\nSHA256: ${FILE_SUM}\n`,
  );
  write('package/package.json', JSON.stringify(manifest));
  write('npm/big', JSON.stringify({ name: 'big', 'dist-tags': { latest: '1.0.0' }, versions: { '1.0.0': manifest } }));
  write('simple/big/index.html', '<!DOCTYPE html><a href="/big-1-py3-none-any.whl">big</a>');
  write('big-1.dist-info/METADATA', 'Metadata-Version: 2.1\nName: big\nVersion: 1\n');
  write('big-1.dist-info/WHEEL', 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n');
  write('big-1.dist-info/RECORD', '');
  host.sh(`cd ${root}; cp big.iso package; tar czf big.tgz package
    ${PYTHON} -m zipfile -c big-1-py3-none-any.whl big.iso big-1.dist-info
    git init -q repo; cd repo; cp ../big.iso .; git add .
    git -c user.name=test -c user.email=test@example.test -c commit.gpgsign=false commit -qm file; git update-server-info`);
}

describeKernel('run', ['nginx', 'openssl', 'nft', 'curl', 'wget', 'git', 'apt-get', 'npm', PYTHON], () => {
  let client: TestHost;
  let site: Site;

  beforeAll(async () => {
    const hosts = await overNat();
    client = hosts.client;
    site = await startSite(hosts.server);
    publish(client, site.root);
  });

  describe.each(WAYS)('on %s', (_, way) => {
    const cases = Object.keys(SCRIPTS).flatMap((name) => [
      [name, 'http'],
      [name, 'https'],
    ]) as [keyof typeof SCRIPTS, string][];
    it.each(cases)('carries %s over %s', async (name, scheme) => {
      const cwd = temporaryFolder();
      // None of the user's own settings, which could name another registry or proxy.
      const env = [`PATH=${process.env.PATH}`, `HOME=${cwd}`, `SITE=${scheme}://files.test`, `CA=${site.cacert}`];
      const run = [process.execPath, CLI, 'run', ...way, '--log-level', 'info', '--', 'sh', '-ec', SCRIPTS[name]];
      writeFileSync(join(cwd, 'hosts'), '10.2.0.2 files.test\n');
      const withHosts = ['-m', 'sh', '-c', 'mount --bind hosts /etc/hosts && exec env -i "$@"', 'sh'];
      const { code, stderr } = await client.run('unshare', [...withHosts, ...env, ...run], { cwd });
      expect(code, stderr).toBe(0);
      expect([sumOf(cwd, 'got'), stderr]).toEqual([FILE_SUM, expect.stringMatching(/"files.test".*"connected"/)]);
    });
  });
});
