import { getEventListeners } from 'node:events';
import {
  copyFileSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import type { RequestListener } from 'node:http';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { parseDestination } from '../../../src/apps/download/destination.ts';
import { listening, sha256 } from '../../support/origin.ts';
import { A, always, B, type Behaviour, JUNE, redirect, scene, stall, status, stopAt } from './scene.ts';

describe('a plain download', () => {
  test.each<[string, Behaviour | RequestListener, Buffer]>([
    ['with a length', {}, A],
    ['in chunks', (_, response) => response.write(A, () => response.end()), A],
    ['that is empty', { body: Buffer.alloc(0) }, Buffer.alloc(0)],
  ])('%s leaves the file and nothing else', async (_, step, body) => {
    const { get, path, files, saved } = await scene(step);
    expect(await get({ sha256: sha256(body) })).toMatchObject({ path, bytes: body.length, sha256: sha256(body) });
    expect([files(), saved()]).toEqual([['big.iso'], sha256(body)]);
  });

  test('a wrong checksum leaves nothing', async () => {
    const { get, files } = await scene({});
    await expect(get({ sha256: sha256(B) })).rejects.toMatchObject({ kind: 'checksum' });
    expect(files()).toEqual([]);
  });

  test('a 404 is not retried or saved; a 503 is retried, within the count', async () => {
    const { get, files, requests } = await scene(status(404), status(503));
    await expect(get()).rejects.toThrow(/answered 404 Not Found; check the URL/);
    expect(requests).toHaveLength(1);
    await expect(get()).rejects.toMatchObject({ kind: 'http' });
    expect([requests.length, files()]).toEqual([5, []]);
  });

  test('a response that switches protocols lets go of everything', async () => {
    const { get } = await scene(status(101, { connection: 'upgrade', upgrade: 'other' }));
    const { signal } = new AbortController();
    await expect(get({ retries: 0, signal })).rejects.toThrow(/switches protocols/);
    await expect.poll(() => getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('the wait doubles, and obeys Retry-After', async () => {
    const { get } = await scene(status(503), status(503), status(429, { 'retry-after': '120' }));
    const controller = new AbortController();
    const notices: string[] = [];
    const onNotice = (message: string) => notices.push(message.replace(/.* in /, '')) === 3 && controller.abort();
    await expect(get({ onNotice, signal: controller.signal })).rejects.toThrow(/abort/);
    expect(notices).toEqual(['1 ms.', '2 ms.', '2 min.']);
  });
});

describe('resuming', () => {
  test.each([{ etag: '"a"' }, { 'last-modified': JUNE }, { etag: 'W/"a"', 'last-modified': JUNE }])(
    'by %o, in a later run',
    async (headers) => {
      const start: RequestListener = (_, response) =>
        response.writeHead(200, { ...headers, 'content-length': A.length }).write(A.subarray(0, 100_000));
      const { get, files, saved, requests } = await scene(start, { headers: headers as Record<string, string> });
      await expect(get(stopAt(100_000))).rejects.toThrow(/abort/);
      expect(files()).toEqual(['big.iso.ebbtcp.json', 'big.iso.ebbtcp.part']);
      await get();
      expect(requests[1]).toMatchObject({ range: 'bytes=95904-', 'if-range': headers['last-modified'] ?? '"a"' });
      expect([files(), saved()]).toEqual([['big.iso'], sha256(A)]);
    },
  );

  test('goes on past any number of short bodies, so long as each gets further', async () => {
    const { get, saved, requests } = await scene({ cut: 40_000 });
    await get({ retries: 2 });
    expect(requests.length).toBeGreaterThan(7);
    expect(saved()).toBe(sha256(A));
  });

  test('after a silence', async () => {
    const { get, saved, ranges } = await scene(stall, {});
    await get({ timeout: 500 });
    expect([ranges()[1], saved()]).toEqual(['bytes=95904-', sha256(A)]);
  });

  test.each<[string, Behaviour, Buffer]>([
    ['the file changed', { body: B, headers: { etag: '"b"' } }, B],
    ['the file changed and If-Range is ignored', { body: B, headers: { etag: '"b"' }, ignore: 'if-range' }, B],
    [
      'only its start changed and If-Range is ignored',
      { body: Buffer.concat([B.subarray(0, 9), A.subarray(9)]), headers: { etag: '"b"' }, ignore: 'if-range' },
      Buffer.concat([B.subarray(0, 9), A.subarray(9)]),
    ],
    ['the file changed under the same ETag', { body: B }, B],
    ['a new version has another length', { body: B.subarray(9), headers: { etag: '"b"' } }, B.subarray(9)],
    ['the range starts early', { shift: -1000 }, A],
    ['Range is ignored', { ignore: 'range' }, A],
    ['the range starts elsewhere', { shift: 1000 }, A],
    ['ranges are cut short', { cap: 50_000 }, A],
  ])('yields the right file when %s', async (_, later, expected) => {
    const { get, saved } = await scene(stall, later);
    await expect(get(stopAt(100_000))).rejects.toThrow(/abort/);
    await get({ retries: 0 });
    expect(saved()).toBe(sha256(expected));
  });

  test.each([{}, { etag: 'W/"a"' }, { 'last-modified': JUNE, date: JUNE }])(
    'is not tried with only %o',
    async (headers) => {
      const weak = { headers: headers as Record<string, string> };
      const { get, saved, ranges } = await scene({ ...weak, cut: 100_000 }, { ...weak, body: B });
      await get();
      expect([ranges(), saved()]).toEqual([[undefined, undefined], sha256(B)]);
    },
  );

  test('gives up on a server that always breaks off at the same byte', async () => {
    const { get, files } = await scene({ cut: 1000, ignore: 'range' });
    await expect(get()).rejects.toMatchObject({ kind: 'network' });
    expect(files()).not.toContain('big.iso');
  });

  test('a reset does not pass for the end of a body that has no length', async () => {
    let peer: Socket | undefined;
    const port = await listening(
      createServer((socket) => {
        peer = socket.once('data', () => socket.write('HTTP/1.0 200 OK\r\n\r\nhalf'));
      }),
    );
    const { get, files } = await scene();
    const options = { retries: 0, onProgress: (size: number) => size > 0 && peer?.resetAndDestroy() };
    await expect(get(options, `127.0.0.1:${port}/big.iso`)).rejects.toThrow(/broke off/);
    expect(files()).not.toContain('big.iso');
  });

  test('to a stream repeats no byte, and fails if it would have to', async () => {
    const { get } = await scene({ cut: 100_000 }, {}, { cut: 100_000 }, { ignore: 'range' });
    const received: Buffer[] = [];
    const write = (chunk: Buffer, _: unknown, done: () => void) =>
      received.push(Buffer.from(chunk)) && setImmediate(done);
    await get({ destination: { kind: 'stream', stream: new Writable({ write }) } });
    expect(sha256(Buffer.concat(received))).toBe(sha256(A));
    const again = get({ destination: { kind: 'stream', stream: new Writable({ write }) } });
    await expect(again).rejects.toThrow(/cannot be resumed/);
  });

  test('from the sample of version 1 trusts only what was synced, since it is from another boot', async () => {
    const { get, origin, path, saved, ranges } = await scene({});
    copyFileSync(new URL('samples/resume-v1.json', import.meta.url), `${path}.ebbtcp.json`);
    writeFileSync(`${path}.ebbtcp.part`, Buffer.concat([A.subarray(0, 100_000), Buffer.alloc(50_000)]));
    await get({ connect: always(origin) }, 'http://example.test/big.iso');
    expect([ranges(), saved()]).toEqual([['bytes=95904-'], sha256(A)]);
  });

  test('leaves the data of a later version alone, and starts over from a damaged record', async () => {
    const { get, path, saved } = await scene({});
    writeFileSync(`${path}.ebbtcp.part`, B);
    writeFileSync(`${path}.ebbtcp.json`, '{"version":2}');
    await expect(get()).rejects.toThrow(/from a later ebbtcp/);
    expect(statSync(`${path}.ebbtcp.part`).size).toBe(B.length);
    writeFileSync(`${path}.ebbtcp.json`, '{"vers');
    await get();
    expect(saved()).toBe(sha256(A));
  });
});

describe('files that exist', () => {
  test('are replaced only with force, and only by a whole download', async () => {
    const { get, path, saved } = await scene({}, { cut: 10 }, {});
    writeFileSync(path, B);
    await expect(get()).rejects.toThrow(/already exists; pass --force/);
    await expect(get({ force: true, retries: 0 })).rejects.toMatchObject({ kind: 'network' });
    expect(saved()).toBe(sha256(B));
    await get({ force: true });
    expect(saved()).toBe(sha256(A));
  });

  test('are safe even if they appear during the download', async () => {
    const { get, path, saved } = await scene({});
    await expect(get({ onProgress: () => writeFileSync(path, B) })).rejects.toThrow(/already exists/);
    expect(saved()).toBe(sha256(B));
  });

  test.each([symlinkSync, linkSync])('are not written through a partial file that is a link', async (makeLink) => {
    const { get, path, folder } = await scene({});
    writeFileSync(join(folder, 'precious'), 'keep');
    makeLink(join(folder, 'precious'), `${path}.ebbtcp.part`);
    await get().catch(() => {});
    expect(readFileSync(join(folder, 'precious'), 'utf8')).toBe('keep');
  });

  test('a second download of the same file is refused', async () => {
    const controller = new AbortController();
    let second: Promise<unknown> | undefined;
    const { get } = await scene(() => {
      second = get()
        .catch((error) => error.message)
        .finally(() => controller.abort());
    });
    await expect(get({ signal: controller.signal })).rejects.toThrow(/abort/);
    expect(await second).toMatch(/Another download is writing/);
  });

  test.each([
    ['attachment; filename="../../x.txt"', 'x.txt'],
    ["attachment; filename*=UTF-8''..%2F%C3%A9t%C3%A9%1B.txt", 'été_.txt'],
    ['attachment; filename=".bashrc"', 'bashrc'],
    ['attachment; filename="big.iso.ebbtcp.json"', 'big.iso_ebbtcp.json'],
    ['attachment; filename=".."', 'big.iso'],
    ['; ; "', 'big.iso'],
  ])('the name in %s becomes %s', async (header, name) => {
    const { get, folder } = await scene({ headers: { 'content-disposition': header } });
    const inner = join(folder, 'a', 'b');
    mkdirSync(inner, { recursive: true });
    await get({ destination: parseDestination(inner) });
    expect(readdirSync(folder, { recursive: true })).toEqual(['a', 'a/b', `a/b/${name}`]);
  });
});

describe('redirects', () => {
  test('carry credentials within an origin, and not beyond', async () => {
    const other = await scene({});
    const { get, origin, requests, saved } = await scene(redirect('/next'), redirect(`${other.origin}/x`));
    await get(
      { headers: { 'x-api-key': 'k', cookie: 'c', 'user-agent': 'me' } },
      `${origin.replace('//', '//ann:p%40ss@')}/big.iso`,
    );
    expect(requests[1]).toMatchObject({ authorization: `Basic ${btoa('ann:p@ss')}`, 'x-api-key': 'k', cookie: 'c' });
    expect(Object.keys(other.requests[0] ?? {}).sort()).toEqual([
      'accept',
      'accept-encoding',
      'connection',
      'host',
      'user-agent',
    ]);
    expect(saved()).toBe(sha256(A));
  });

  test.each([
    ['/big.iso', /more than 50 times/],
    ['ftp://example.test/x', /redirects to "ftp:/],
  ])('to %s fail', async (location, message) => {
    await expect((await scene(redirect(location))).get()).rejects.toThrow(message);
  });

  test('to a different file start over, whatever its validator', async () => {
    const changed = Buffer.concat([B.subarray(0, 9), A.subarray(9)]);
    const { get, saved } = await scene(redirect('/v1'), { cut: 100_000 }, redirect('/v2'), { body: changed });
    await get();
    expect(saved()).toBe(sha256(changed));
  });
});
