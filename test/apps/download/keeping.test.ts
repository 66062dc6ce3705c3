// What a server answers must not cost the user bytes that they have.
import { appendFileSync, existsSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import type { RequestListener } from 'node:http';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readSha256 } from '../../../src/apps/download/checksums.ts';
import { parseDestination } from '../../../src/apps/download/destination.ts';
import { temporaryFolder } from '../../support/network-host.ts';
import { sha256 } from '../../support/origin.ts';
import { A, B, type Behaviour, redirect, scene, stall, status, stopAt } from './scene.ts';

const PAGE = Buffer.from('<html><body>Please sign in</body></html>');
const HTML = { 'content-type': 'text/html; charset=utf-8' };
const login: Behaviour = { body: PAGE, headers: HTML, ignore: 'range' };
const inChunks =
  (body: Buffer): RequestListener =>
  (_, response) =>
    response.write(body, () => response.end());
const portal: RequestListener = (request, response) =>
  request.url === '/login' ? response.writeHead(200, HTML).end(PAGE) : redirect('/login')(request, response);
const NEW_START = Buffer.concat([B.subarray(0, 9), A.subarray(9)]);

describe.each([undefined, sha256(A)])('a partial file, with the checksum %s,', (sum) => {
  test.each<[string, Behaviour | RequestListener]>([
    ['a redirect to a login page', portal],
    ['a page in place of the file', login],
    ['a page that is larger than what is held', { ...login, body: Buffer.alloc(200_000, PAGE) }],
    ['a page that has validators and ranges', { body: PAGE, headers: { ...HTML, etag: '"p"' }, ignore: 'if-range' }],
    ['an error of the same type', { body: Buffer.from('busy'), headers: {} }],
    ['an error with a validator', { body: Buffer.from('busy'), headers: { etag: '"e"' } }],
    ['an error without a length', inChunks(Buffer.from('busy'))],
    ['a shorter file under the same ETag', { body: B.subarray(0, 500) }],
    ['nothing', status(204)],
  ])('outlasts %s, and resumes afterwards', async (_, step) => {
    const { get, path, files, saved, steps, ranges } = await scene({ cut: 100_000 }, step);
    await expect(get({ sha256: sum })).rejects.toThrow(/something else .* delete .*\.part|has the SHA-256/);
    expect(files()).toEqual(['big.iso.ebbtcp.json', 'big.iso.ebbtcp.part']);
    expect(sha256(readFileSync(`${path}.ebbtcp.part`))).toBe(sha256(A.subarray(0, 100_000)));
    steps[1] = {};
    await get({ sha256: sum });
    expect([ranges().at(-1), files(), saved()]).toEqual(['bytes=95904-', ['big.iso'], sha256(A)]);
  });

  test('is resumed in the same run if the login page goes away', async () => {
    const { get, saved, ranges } = await scene({ cut: 100_000 }, login, login, {});
    await get({ sha256: sum });
    expect([ranges().at(-1), saved()]).toEqual(['bytes=95904-', sha256(A)]);
  });
});

test('a file without a length is fetched again, but a shorter answer does not replace its start', async () => {
  const cutShort: RequestListener = (request, response) =>
    response.write(A.subarray(0, 9000), () => request.socket.end());
  const { get, saved, requests } = await scene(cutShort, inChunks(Buffer.from('busy')), inChunks(A));
  await get();
  expect([requests.length, saved()]).toEqual([3, sha256(A)]);
});

test("another URL's partial file gives way to a file, but not to a login page", async () => {
  const small = B.subarray(0, 500);
  const { get, origin, files, saved } = await scene(stall, login, { body: small });
  await expect(get(stopAt(100_000))).rejects.toThrow(/abort/);
  await expect(get({ retries: 0 }, `${origin}/other/big.iso`)).rejects.toThrow(/something else/);
  await get({}, `${origin}/other/big.iso`);
  expect([files(), saved()]).toEqual([['big.iso'], sha256(small)]);
});

describe('with a checksum, a download resumes', () => {
  test.each<[string, (count: number) => Record<string, string>]>([
    ['an ETag that differs by node', (count) => ({ etag: `"${count}"` })],
    ['a weak ETag', () => ({ etag: 'W/"a"' })],
    ['no validator', () => ({})],
    ['a type that differs by mirror', (count) => ({ 'content-type': `application/x-${count}` })],
  ])('despite %s', async (_, headers) => {
    const { get, saved, requests } = await scene(...[1, 2, 3, 4].map((n) => ({ cut: 100_000, headers: headers(n) })));
    await get({ sha256: sha256(A), retries: 1 });
    expect([requests.length, saved()]).toEqual([4, sha256(A)]);
  });

  test('under a new signature', async () => {
    const { get, origin, saved, ranges } = await scene(stall, {});
    await expect(get(stopAt(100_000), `${origin}/big.iso?sig=1`)).rejects.toThrow(/abort/);
    await get({ sha256: sha256(A) }, `${origin}/big.iso?sig=2`);
    expect([ranges()[1], saved()]).toEqual(['bytes=95904-', sha256(A)]);
  });

  test('past a node that ignores Range and breaks off early', async () => {
    const { get, saved, ranges } = await scene({ cut: 100_000 }, { ignore: 'range', cut: 500 }, {});
    await get({ sha256: sha256(A) });
    expect([ranges()[2], saved()]).toEqual(['bytes=95904-', sha256(A)]);
  });

  test.each([
    ['all over', B],
    ['only before the overlap', NEW_START],
    ['to less than is held', B.subarray(0, 500)],
  ])('or starts over, if the file changed %s', async (_, body) => {
    const { get, saved, files } = await scene({ cut: 100_000 }, { body, headers: { etag: '"b"' } });
    await get({ sha256: sha256(body) });
    expect([files(), saved()]).toEqual([['big.iso'], sha256(body)]);
  });
});

test('a partial file outlives a longer answer that fails its checksum', async () => {
  const body = Buffer.alloc(200_000, 1);
  const { get, path } = await scene({ cut: 100_000 }, { body, headers: { etag: '"b"' } });
  await expect(get({ sha256: sha256(A) })).rejects.toThrow(/SHA-256/);
  expect(readFileSync(`${path}.ebbtcp.part`).equals(A.subarray(0, 100_000))).toBe(true);
});

test('a length that is no whole number is refused, and not read in part', async () => {
  const { get, files } = await scene((request) =>
    request.socket.end('HTTP/1.1 200 OK\r\nContent-Length: 1.0e+06\r\n\r\nab'),
  );
  await expect(get({ retries: 0 })).rejects.toThrow(/Content-Length/);
  expect(files()).toEqual([]);
});

describe('a finished file', () => {
  test.each<[string, Buffer, Behaviour | RequestListener]>([
    ['data', A, portal],
    ['data', A, { body: Buffer.from('{"error":"busy"}') }],
    ['data', A, status(204)],
    ['text', Buffer.from('a,b\n1,2\n'), login],
    ['text', Buffer.from('a,b\n1,2\n'), status(204)],
    ['text', Buffer.from('a,b\n1,2\n'.repeat(9)), { body: Buffer.from('{"error":"busy"}') }],
  ])('of %s is not replaced by an error page, even with force (%#)', async (_, old, step) => {
    const { get, path, saved, files } = await scene(step);
    writeFileSync(path, old);
    await expect(get({ force: true })).rejects.toThrow(/looks like a login or error page/);
    expect([files(), saved()]).toEqual([['big.iso'], sha256(old)]);
  });

  test('that is a page is replaced by a page, with force', async () => {
    const { get, path, saved } = await scene(login);
    writeFileSync(path, '<!DOCTYPE html>yesterday');
    await get({ force: true });
    expect(saved()).toBe(sha256(PAGE));
  });

  test('is known again without its body, until it or the original changes', async () => {
    const { get, path, files, steps } = await scene({}, { cut: 0 });
    await get();
    expect(await get({ retries: 0 })).toMatchObject({ skipped: true, bytes: A.length });
    steps[1] = { body: B, headers: { etag: '"b"' } };
    await expect(get()).rejects.toThrow(/already exists/);
    steps[1] = {};
    writeFileSync(path, NEW_START);
    utimesSync(path, 1, 1);
    await expect(get()).rejects.toThrow(/already exists/);
    expect(files()).toEqual(['big.iso']);
  });

  test('that came another way is known by its bytes, or without a request by its sum', async () => {
    const { get, path, requests } = await scene(inChunks(A));
    writeFileSync(path, A);
    expect(await get({ sha256: sha256(A) })).toMatchObject({ skipped: true, verified: true });
    expect(requests).toEqual([]);
    expect(await get()).toMatchObject({ skipped: true });
    appendFileSync(path, 'more');
    await expect(get()).rejects.toThrow(/already exists/);
  });
});

test.each([{}, { 'content-disposition': 'attachment; filename=fetch' }])(
  'URLs that want one name each keep their file, and their partial file (%o)',
  async (named) => {
    const [a, b] = [
      { body: A, headers: { ...named, etag: '"a"' } },
      { body: B, headers: { ...named, etag: '"b"' } },
    ];
    const { get, origin, folder, files, ranges } = await scene({ ...a, cut: 100_000 }, b, a, b);
    for (const force of [true, false]) {
      const destination = parseDestination(folder);
      for (const id of [1, 2])
        await get({ destination, force, retries: 0 }, `${origin}/fetch?id=${id}`).catch(() => {});
    }
    const sums = files().map((name) => [name, sha256(readFileSync(join(folder, name)))]);
    expect(Object.fromEntries(sums)).toEqual({ fetch: sha256(A), 'fetch.1': sha256(B) });
    expect(ranges()[2]).toBe('bytes=95904-');
  },
);

test("a file of sums is searched by the URL's name, then by the server's", async () => {
  const sums = join(temporaryFolder(), 'SHA256SUMS');
  writeFileSync(sums, `${sha256(A)}  big.iso\n${sha256(B)} *b.iso\n`);
  const { get, origin, folder } = await scene(
    {},
    { body: B, headers: { 'content-disposition': 'a; filename=b.iso' } },
    {},
  );
  const options = { sha256: readSha256(sums) };
  expect(await get(options)).toMatchObject({ verified: true, sha256: sha256(A) });
  expect(await get(options, `${origin}/latest`)).toMatchObject({ verified: true, sha256: sha256(B) });
  await expect(get(options, `${origin}/c.iso`)).rejects.toThrow(/no sum for c.iso/);
  expect(existsSync(join(folder, 'c.iso'))).toBe(false);
});
