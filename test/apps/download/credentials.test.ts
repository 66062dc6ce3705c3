import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Cookies } from '../../../src/apps/download/cookies.ts';
import { parseHeaders, readCertificates } from '../../../src/apps/download/input.ts';
import { parseNetrc } from '../../../src/apps/download/netrc.ts';
import { trusting } from '../../../src/apps/http/trust.ts';
import { chooseProxies } from '../../../src/apps/http/upstream.ts';
import { startProxy } from '../../../src/apps/proxy/proxy.ts';
import { temporaryFolder } from '../../support/network-host.ts';
import { listening, serviceOnLoopback, sha256 } from '../../support/origin.ts';
import { A, always, redirect, scene, status } from './scene.ts';

const basic = (pair: string) => `Basic ${Buffer.from(pair).toString('base64')}`;

test('cookies follow redirects, within their scope', async () => {
  const set: RequestListener = (_, response) => {
    const cookies = [
      'host=1',
      'wide=2; Domain=a.example.org',
      'deep=3; Path=/x',
      'safe=4; Secure',
      'all=5; Domain=org',
    ];
    response.writeHead(302, { location: '/big.iso', 'set-cookie': cookies }).end();
  };
  const hops = ['//cdn.a.example.org/', '//a.example.org:81/', '//b.example.org/'].map(redirect);
  const { get, origin, requests, saved } = await scene(set, ...hops, {});
  await get({ cookies: new Cookies(), connect: always(origin) }, 'a.example.org/big.iso');
  expect(requests.map(({ cookie }) => cookie)).toEqual([undefined, 'host=1; wide=2', 'wide=2', undefined, undefined]);
  expect(saved()).toBe(sha256(A));
});

test('a cookie set over HTTPS does not go to plain HTTP', async () => {
  const cookies = new Cookies();
  await cookies.keep(new URL('https://a.test/'), ['sid=1']);
  const sent = ['https', 'http'].map((scheme) => cookies.for(new URL(`${scheme}://a.test/`)));
  expect(await Promise.all(sent)).toEqual(['sid=1', '']);
});

test('a .netrc entry goes to the origin that was named, and in clear to no other', async () => {
  const netrc = parseNetrc(
    Buffer.from('machine a.test login a password 1 machine b.test login b password 2 default login d'),
  );
  const hops = ['//a.test:81/', '//b.test/', '//c.test/'].map(redirect);
  const { get, origin, requests } = await scene(...hops, status(401));
  await expect(get({ netrc, connect: always(origin) }, 'a.test/big.iso')).rejects.toThrow(/401/);
  expect(requests.map((each) => each.authorization)).toEqual([basic('a:1'), undefined, undefined, undefined]);
});

test("the default of a .netrc waits to be asked for, and the URL's credentials come first", async () => {
  const netrc = parseNetrc(Buffer.from('default login d password 3'));
  const { get, origin, requests } = await scene(status(401));
  for (const url of ['a.test', 'u:%E9@a.test'])
    await expect(get({ netrc, connect: always(origin) }, url)).rejects.toThrow(/401/);
  expect(requests.map((each) => each.authorization)).toEqual([undefined, basic('d:3'), `Basic ${btoa('u:\xe9')}`]);
});

test('a .netrc as people write it', () => {
  const text = `# machine old.test login x
    machine A.test\r\n\tlogin voilà password #1 # comment
    macdef init
    machine macro.test login x

    machine\u00a0b.test password "two \\"words\\"" account x login default
    machine a.test login later`;
  expect(parseNetrc(Buffer.from(text))).toEqual({
    machines: new Map([
      ['a.test', basic('voilà:#1')],
      ['b.test', basic('default:two "words"')],
    ]),
    fallback: undefined,
  });
});

/** Makes a certificate and its key in a folder, and returns the certificate. */
function certify(cwd: string, name: string, more = ''): Buffer {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} ${more}`;
  execFileSync('openssl', `${request} -keyout ${name}.key -out ${name}`.split(/ +/), { cwd, stdio: 'pipe' });
  return readFileSync(join(cwd, name));
}

test('a Proxy-Authorization among the headers serves a proxy, and reaches no origin behind it', async () => {
  const cwd = temporaryFolder();
  const cert = certify(cwd, 'leaf', '-addext subjectAltName=IP:127.0.0.1');
  const { get, origin, requests } = await scene({});
  const server = createServer({ cert, key: readFileSync(join(cwd, 'leaf.key')) }, (request, response) => {
    requests.push(request.headers);
    response.end(A);
  });
  const through = (at: string) => ({
    proxyFor: chooseProxies({ proxy: at }, {}),
    headers: parseHeaders([`Proxy-Authorization: ${basic('ann:secret')}`, 'X-Other: 1']),
    secureContext: trusting(readCertificates(join(cwd, 'leaf'))),
    force: true,
  });
  const { port } = await serviceOnLoopback((options) => startProxy({ connect }, options));
  for (const url of [`https://127.0.0.1:${await listening(server)}`, origin]) {
    await get(through(`127.0.0.1:${port}`), `${url}/big.iso`);
  }
  // Here the scripted server plays the proxy.
  await get(through(origin), `${origin}/big.iso`);
  expect(requests.map((each) => [each['x-other'], each['proxy-authorization']])).toEqual([
    ['1', undefined],
    ['1', undefined],
    ['1', basic('ann:secret')],
  ]);
});

test('an intermediate that the server omits is enough to trust, from --cacert or SSL_CERT_DIR', async () => {
  const cwd = temporaryFolder();
  certify(cwd, 'root');
  const middle = certify(cwd, 'middle', '-CA root -CAkey root.key');
  const cert = certify(cwd, 'leaf', '-CA middle -CAkey middle.key -addext subjectAltName=IP:127.0.0.1');
  const server = createServer({ cert, key: readFileSync(join(cwd, 'leaf.key')) }, (_, response) => response.end(A));
  const url = `https://127.0.0.1:${await listening(server)}/big.iso`;
  const { get } = await scene();
  await expect(get({ secureContext: trusting(undefined, {}) }, url)).rejects.toThrow(/not trusted.*--cacert/);
  mkdirSync(join(cwd, 'certs'));
  writeFileSync(join(cwd, 'certs', '1a2b3c4d.0'), middle);
  for (const secureContext of [
    trusting(readCertificates(join(cwd, 'middle'))),
    trusting(undefined, { SSL_CERT_DIR: `/no/folder:${cwd}/certs` }),
  ]) {
    expect(await get({ secureContext, force: true, hash: true }, url)).toMatchObject({ sha256: sha256(A) });
  }
});
