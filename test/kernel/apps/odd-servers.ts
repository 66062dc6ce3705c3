// Responses as real servers send them. Strings have a character for each byte.
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { content } from '../../support/origin.ts';

export const BODY = content(70_000).toString('latin1');
const OK = 'HTTP/1.1 200 OK\r\n';
const LENGTH = `Content-Length: ${BODY.length}\r\n`;
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
const SIZE = BODY.length.toString(16);
const ZIPPED = gzipSync(Buffer.from(BODY, 'latin1')).toString('latin1');

const withFields = (fields: string) => `${OK}${LENGTH}${fields}\r\n\r\n${BODY}`;
const withStatus = (line: string) => `${line}\r\n${LENGTH}\r\n${BODY}`;
const PLAIN = withStatus('HTTP/1.1 200 OK');
const redirect = (location: string, more = '') => `HTTP/1.1 302 Found\r\nLocation: ${location}\r\n${more}\r\n`;
/** Redirects to a query, and refuses any other spelling of it. */
const signed = (query: string) => (request: string) =>
  !request.includes('?') ? redirect(`?${query}`) : request.includes(`?${query} `) ? PLAIN : 'HTTP/1.1 403 No\r\n\r\n';

type Answer = string | ((request: string, socket: Socket) => string | Promise<string>);

/** Each of these stands for `BODY`. */
export const SLOPPY: Record<string, Answer> = {
  plain: PLAIN,
  'lf-only': `HTTP/1.1 200 OK\nContent-Length: ${BODY.length}\n\n${BODY}`,
  'mixed-line-ends': `HTTP/1.1 200 OK\nA: 1\r\nB: 2\n${LENGTH}\n${BODY}`,
  'length-twice': withFields(LENGTH.trim()),
  'length-list': `${OK}Content-Length: ${BODY.length}, ${BODY.length}\r\n\r\n${BODY}`,
  'length-padded': `${OK}content-length:\t+00${BODY.length}; \r\n\r\n${BODY}`,
  'length-too-large-to-count': `${OK}Content-Length: ${'9'.repeat(30)}\r\n\r\n${BODY}`,
  'space-before-colon': `${OK}Content-Length : ${BODY.length}\r\n\r\n${BODY}`,
  'one-long-field': withFields(`A: ${'a'.repeat(60_000)}`),
  'many-fields': withFields(Array(3000).fill('A: 0123456789').join('\r\n')),
  folded: withFields('A: 1\r\n\t2'),
  'odd-names': withFields('A B: 1\r\nA@(\xe9): 2'),
  'control-characters': withFields('A: \x01\x7f\x1b'),
  'raw-utf-8': withFields('Content-Disposition: inline; note="\xc3\xa0\xe6\x97\xa5"'),
  'no-reason': withStatus('HTTP/1.1 200'),
  'odd-reason': withStatus('HTTP/1.1  200 Tr\xe8s bien'),
  'no-length': `HTTP/1.0 200 OK\r\n\r\n${BODY}`,
  'identity-coding': withFields('Transfer-Encoding: identity'),
  'bytes-after-the-body': `${PLAIN}\r\nrubbish`,
  interim: `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${PLAIN}`,
  'small-chunks': `${CHUNKED}${BODY.replace(/.{10}/gs, 'A\r\n$&\r\n')}0\r\n\r\n`,
  'chunks-with-lf': `${CHUNKED}${SIZE}\n${BODY}\n0\n\n`,
  'chunk-extensions': `${CHUNKED}000${SIZE} ; a="b"\r\n${BODY}\r\n0 \r\nTrailer: 1\r\n\r\n`,
  'chunks-and-length': `${OK}Content-Length: 5\r\nTransfer-Encoding: Chunked\r\n\r\n${SIZE}\r\n${BODY}\r\n0\r\n\r\n`,
  'gzip-coding': `${OK}Transfer-Encoding: gzip, chunked\r\n\r\n${ZIPPED.length.toString(16)}\r\n${ZIPPED}\r\n0\r\n\r\n`,
  'signed-quote': signed("sig=a'b"),
  'signed-punctuation': signed('sig="<%zz>|\\^`{}%2e'),
  'cookie-gate': (request) =>
    /^cookie: seen=1/im.test(request) ? PLAIN : redirect('/cookie-gate', 'Set-Cookie: seen=1; Path=/cookie-gate\r\n'),
  async 'head-in-pieces'(_, socket) {
    for (const piece of ['HT', 'TP/1.1 200 OK\r', `\n${LENGTH}\r`]) await sleep(5, socket.write(piece));
    return `\n${BODY}`;
  },
};

/** Each of these is no whole file, and must not pass for one. */
export const BROKEN: Record<string, Answer> = {
  'short-body': PLAIN.slice(0, -1),
  'no-last-chunk': `${CHUNKED}${SIZE}\r\n${BODY}\r\n`,
  'bad-chunk-size': `${CHUNKED}${SIZE}\r\n${BODY}\r\nzz\r\n\r\n`,
  'negative-length': `${OK}Content-Length: -1\r\n\r\n${BODY}`,
  'not-http': BODY,
  nothing: '',
};

export function answerOddly(socket: Socket): void {
  socket.once('data', async (bytes) => {
    const request = bytes.toString('latin1');
    const answer = { ...SLOPPY, ...BROKEN }[/^GET \/([\w-]+)/.exec(request)?.[1] ?? ''] ?? '';
    socket.end(typeof answer === 'string' ? answer : await answer(request, socket), 'latin1');
  });
}
