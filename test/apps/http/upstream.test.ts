import { connect, createServer } from 'node:net';
import { expect, test } from 'vitest';
import type { Connect } from '../../../src/apps/http/connect.ts';
import { chooseProxies, type ProxyChoice } from '../../../src/apps/http/upstream.ts';
import { startProxy } from '../../../src/apps/proxy/proxy.ts';
import { converse, listening, serviceOnLoopback, sha256 } from '../../support/origin.ts';
import { A, scene } from '../download/scene.ts';

test.each<[string, string, number, boolean]>([
  ['example.org', 'www.Example.org.', 80, true],
  ['.example.org', 'example.org', 80, true],
  ['a.test, *.example.org', 'a.example.org', 80, true],
  ['example.org', 'badexample.org', 80, false],
  ['example.org:81', 'example.org', 81, true],
  ['example.org:81', 'example.org', 80, false],
  ['*', '10.0.0.1', 80, true],
  ['10.0.0.0/8', '10.9.9.9', 80, true],
  ['10.0.0.0/8 0.0.1', '11.0.0.1', 80, false],
  ['fd00::/16', 'fd00::1', 80, true],
  ['[::1]:80', '::1', 80, true],
])('no_proxy=%s and %s:%d', (list, host, port, direct) => {
  const proxyFor = chooseProxies({}, { http_proxy: 'p.test:1', NO_PROXY: list });
  expect(proxyFor('http', { host, port }) === undefined).toBe(direct);
});

test('the flag comes before the variable of the scheme, and that before all_proxy', () => {
  const env = { https_proxy: 'lower.test:1', HTTPS_PROXY: 'upper.test:1', ALL_PROXY: 'socks5h://all.test' };
  const labels = (flags: object) =>
    (['https', 'http'] as const).map((scheme) => chooseProxies(flags, env)(scheme, { host: 'a', port: 1 })?.label);
  expect(labels({})).toEqual(['lower.test:1 (from https_proxy)', 'all.test:1080 (from ALL_PROXY)']);
  expect(labels({ proxy: 'u:p@[::1]:2' })).toEqual(Array(2).fill('[::1]:2 (from --proxy)'));
  for (const flags of [{ proxy: '' }, { noproxy: 'a' }]) expect(labels(flags)).toEqual([undefined, undefined]);
});

/** Our own proxy, which alone knows where `a.test` is, or else goes through another. */
function proxy(proxyFor?: ProxyChoice) {
  const dial: Connect = (options) => connect({ ...options, host: '127.0.0.1' });
  return serviceOnLoopback((options) => startProxy({ connect: proxyFor ? connect : dial, proxyFor }, options));
}

test.each(['http', 'socks5h'])('get, and each protocol of the proxy, go through a proxy by %s', async (scheme) => {
  const { get, origin, saved, requests } = await scene({});
  const far = `a.test:${new URL(origin).port}`;
  const proxyFor = chooseProxies({ proxy: `${scheme}://127.0.0.1:${(await proxy()).port}` }, {});
  await get({ proxyFor }, `${far}/big.iso`);
  expect(saved()).toBe(sha256(A));
  const { port } = await proxy(proxyFor);
  const request = (target: string) => `GET ${target} HTTP/1.1\r\nHost: ${far}\r\nConnection: close\r\n\r\n`;
  for (const bytes of [request(`http://${far}/`), `CONNECT ${far} HTTP/1.1\r\n\r\n${request('/')}`]) {
    expect((await converse(port, bytes, false)).endsWith(A.toString('latin1'))).toBe(true);
  }
  expect(requests.map(({ host }) => host)).toEqual([far, far, far]);
});

test('credentials go to the proxy, and its refusal names it without them', async () => {
  const heard: string[] = [];
  const strict = createServer((socket) =>
    socket.once('data', (head) => heard.push(String(head)) && socket.end('HTTP/1.1 407 Who\r\n\r\n')),
  );
  const at = `127.0.0.1:${await listening(strict)}`;
  const { get } = await scene();
  const proxyFor = chooseProxies({}, { all_proxy: `http://ann:p%40ss@${at}` });
  for (const url of ['http://a.test/x', 'https://a.test/x']) {
    await expect(get({ proxyFor }, url)).rejects.toThrow(`The proxy ${at} (from all_proxy) answered 407; give it`);
  }
  expect(heard.map((head) => head.split(' HTTP')[0])).toEqual(['GET http://a.test/x', 'CONNECT a.test:443']);
  for (const head of heard) expect(head).toContain(`Proxy-Authorization: Basic ${btoa('ann:p@ss')}\r\n`);
});

test('a proxy whose variables name itself goes direct', async () => {
  const { origin } = await scene({});
  const own = await proxy((scheme, to) => chooseProxies({ proxy: `localhost:${own.port}` }, {})(scheme, to));
  expect(await converse(own.port, `GET ${origin}/ HTTP/1.0\r\n\r\n`)).toMatch(/^HTTP\/1.1 200/);
});
