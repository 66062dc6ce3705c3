// An HTTP response, head and body. However the bytes are cut up on their way, the verdict must be the same.
import assert from 'node:assert/strict';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { readBody } from '../../../src/apps/http/body.ts';
import { Malformed } from '../../../src/apps/http/errors.ts';
import { type ResponseHead, readResponseHead } from '../../../src/apps/http/head.ts';
import { Wire } from '../../../src/apps/http/wire.ts';
import { codeOf } from '../../../src/link/errors.ts';
import { Input } from '../input.ts';

export async function fuzz(data: Buffer): Promise<void> {
  const input = new Input(data);
  const method = input.pick(['GET', 'GET', 'HEAD', 'CONNECT']);
  const size = input.pick([7, 1, 2, 3, 64]);
  const bytes = input.bytes(data.length);
  assert.deepEqual(await read(method, bytes, size), await read(method, bytes, Infinity));
}

/** What the reader makes of bytes that arrive `size` at a time. */
async function read(method: string, bytes: Buffer, size: number): Promise<unknown> {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const wire = new Wire(socket as Socket);
  const sending = send(socket, bytes, size);
  try {
    const head = await readResponseHead(wire, method, checkHead);
    checkHead(head);
    const pieces: Buffer[] = [];
    for await (const piece of readBody(wire, head)) pieces.push(Buffer.from(piece));
    const body = Buffer.concat(pieces);
    if (typeof head.length === 'number') assert.equal(body.length, head.length);
    // On a connection that is used again, this is where the next response starts.
    let rest = 0;
    if (head.length !== 'close') for (let more = await wire.read(); more; more = await wire.read()) rest += more.length;
    return { head, body, rest };
  } catch (error) {
    // Which of two faults is met first may depend on the cuts.
    if (error instanceof Malformed || codeOf(error) === 'ECONNRESET') return 'refused';
    throw error;
  } finally {
    socket.destroy();
    await sending;
  }
}

async function send(socket: Duplex, bytes: Buffer, size: number): Promise<void> {
  for (let at = 0; at < bytes.length && !socket.destroyed; at += size) {
    socket.push(bytes.subarray(at, at + size));
    await nextTurn();
  }
  socket.push(null);
}

/** The proxy passes a head on, so nothing in it may pass for the end of a line. */
function checkHead({ status, reason, fields }: ResponseHead): void {
  assert(status >= 100 && status <= 999);
  for (const text of [reason, ...fields.list.flat()]) assert.doesNotMatch(text, /[\r\n\0]/);
  for (const [name] of fields.list) assert.match(name, /^[^ \t:][^:]*$/);
}

export function seeds(): Buffer[] {
  const zipped = gzipSync('hello').toString('latin1');
  return [
    'HTTP/1.1 200 OK\r\nContent-Length: 5\r\nContent-Length: 5\r\n\r\nhelloHTTP',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;a=b\r\nhe\r\n3\r\nllo\r\n0\r\nSum: 1\r\n\r\nHTTP',
    'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 304 Same\r\nETag: "a"\r\n\r\n',
    '\r\nHTTP/1.0 200\nFolded : a\n\tb\nno field\n\nhello',
    `HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip\r\n\r\n${zipped}`,
    `HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n${zipped.length.toString(16)}\r\n${zipped}\r\n0\r\n\r\n`,
  ].map((response) => Buffer.from(`\0\0${response}`, 'latin1'));
}
