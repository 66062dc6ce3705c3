import { pipeline } from 'node:stream';
import { createUnzip } from 'node:zlib';
import { codeOf } from '../../link/errors.ts';
import { Dechunker } from './chunked.ts';
import { cutShort, Malformed } from './errors.ts';
import { type RequestHead, type ResponseHead, transferCodings } from './head.ts';
import type { Wire } from './wire.ts';

/** The body that follows a head, without transfer codings. Each piece is overwritten once the next is asked for. */
export function readBody(wire: Wire, head: RequestHead | ResponseHead): AsyncGenerator<Buffer> {
  const { length, fields } = head;
  if (typeof length === 'number') return counted(wire, length);
  const body = length === 'chunked' ? chunks(wire, 'method' in head) : counted(wire, Infinity);
  return transferCodings(fields).some((coding) => coding !== 'chunked') ? unzipped(body) : body;
}

async function* counted(wire: Wire, length: number): AsyncGenerator<Buffer> {
  for (let left = length; left > 0; ) {
    const bytes = await wire.read();
    if (!bytes && length === Infinity) return;
    if (!bytes) throw cutShort();
    if (bytes.length > left) wire.unread(bytes.length - left);
    yield bytes.length > left ? bytes.subarray(0, left) : bytes;
    left -= bytes.length;
  }
}

async function* chunks(wire: Wire, strict: boolean): AsyncGenerator<Buffer> {
  const decoder = new Dechunker(strict);
  while (decoder.expecting !== 'nothing') {
    const bytes = await wire.read();
    // Some servers close right after the last chunk, by when all of the data is here.
    if (!bytes && !strict && decoder.expecting === 'trailer') return;
    if (!bytes) throw cutShort();
    const { data, used } = decoder.decode(bytes);
    wire.unread(bytes.length - used);
    if (data.length > 0) yield data;
  }
}

/** RFC 9112 §7.2. We never ask for these codings. */
async function* unzipped(body: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
  async function* copies(): AsyncGenerator<Buffer> {
    for await (const bytes of body) yield Buffer.from(bytes);
  }
  try {
    yield* pipeline(copies, createUnzip(), () => {});
  } catch (error) {
    throw codeOf(error).startsWith('Z_') ? new Malformed('its Transfer-Encoding cannot be undone') : error;
  }
}
