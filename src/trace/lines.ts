import { TextDecoder } from 'node:util';
import { encodingOf } from '../text/encoding.ts';
import { TraceError } from './parse.ts';

/** Far above any record; bounds the memory that a file without line ends can take. */
const LONGEST_LINE = 1024 * 1024;

/** The bytes that tell what a file holds. */
const SIGNATURE_LENGTH = 4;

const OTHER_FORMATS: [signature: RegExp, advice: string][] = [
  [
    /^(0a0d0d0a|d4c3b2a1|4d3cb2a1)/,
    'this is a packet capture. Open it in Wireshark; a report needs a file from --trace.',
  ],
  [/^(1f8b|28b52ffd|fd377a58|504b0304)/, 'the file is compressed. Unpack it first.'],
];

/** Yields the lines of each chunk together. Reads UTF-8 and UTF-16, with or without a byte-order mark, and any line end. */
export async function* readLines(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncGenerator<string[]> {
  let decoder: TextDecoder | undefined;
  let head = Buffer.alloc(0);
  let rest = '';
  for await (let chunk of chunks) {
    if (decoder === undefined) {
      chunk = head = Buffer.concat([head, chunk]);
      if (head.length < SIGNATURE_LENGTH) continue;
      decoder = decoderFor(head);
    }
    const text = rest + decoder.decode(chunk, { stream: true });
    // A CR at the very end stays in `rest`, since its LF may be in the next chunk.
    const lines = text.split(text.includes('\r') ? /\r?\n|\r(?!$)/ : '\n');
    rest = lines.pop() ?? '';
    yield lines;
    if (rest.length > LONGEST_LINE) throw new TraceError('the line is longer than 1 MiB. Is this a trace?');
  }
  yield [decoder ? rest + decoder.decode() : head.toString()];
}

function decoderFor(head: Buffer): TextDecoder {
  const signature = head.toString('hex', 0, SIGNATURE_LENGTH);
  const other = OTHER_FORMATS.find(([pattern]) => pattern.test(signature));
  if (other) throw new TraceError(other[1]);
  return new TextDecoder(encodingOf(head));
}
