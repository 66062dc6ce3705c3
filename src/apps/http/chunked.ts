import { Malformed } from './errors.ts';

const MAX_LINE = 64 * 1024;

/** What each line of the framing must look like. */
const STRICT = { size: /^([\da-f]+)(?:;[\t -~]*)?\r\n$/i, blank: /^\r\n$/, trailer: /^[!-~]+:[^\r\n]*\r\n$/ };
const LENIENT = { size: /^[ \t]*([\da-f]+)(?![\da-z])/i, blank: /^[ \t\r]*\n$/, trailer: /./s };

/** Takes the chunked coding off a body (RFC 9112 §7.1). Extensions and trailers are dropped. */
export class Dechunker {
  expecting: 'size' | 'end of chunk' | 'trailer' | 'nothing' = 'size';
  readonly #syntax: typeof STRICT;
  /** Bytes of the present chunk that are still to come. */
  #left = 0;
  #line = '';

  constructor(strict: boolean) {
    this.#syntax = strict ? STRICT : LENIENT;
  }

  /** Moves the data together in place, so that small chunks make no small writes. `used` stops at the body's end. */
  decode(bytes: Buffer): { data: Buffer; used: number } {
    let [at, kept] = [0, 0];
    while (at < bytes.length && this.expecting !== 'nothing') {
      if (this.#left > 0) {
        const count = Math.min(this.#left, bytes.length - at);
        if (kept < at) bytes.copyWithin(kept, at, at + count);
        this.#left -= count;
        kept += count;
        at += count;
      } else {
        const end = bytes.indexOf(0x0a, at) + 1 || bytes.length;
        this.#line += bytes.toString('latin1', at, end);
        at = end;
        if (this.#line.length > MAX_LINE) throw new Malformed('a line between its chunks does not end');
        if (this.#line.endsWith('\n')) this.#endLine();
      }
    }
    return { data: bytes.subarray(0, kept), used: at };
  }

  #endLine(): void {
    const { size, blank, trailer } = this.#syntax;
    const line = this.#line;
    this.#line = '';
    if (this.expecting === 'size') {
      this.#left = Number.parseInt(size.exec(line)?.[1] ?? '', 16);
      if (!Number.isSafeInteger(this.#left)) throw new Malformed('a chunk has no size');
      this.expecting = this.#left > 0 ? 'end of chunk' : 'trailer';
    } else if (blank.test(line)) {
      this.expecting = this.expecting === 'trailer' ? 'nothing' : 'size';
    } else if (this.expecting !== 'trailer' || !trailer.test(line)) {
      throw new Malformed('a chunk does not end where it should');
    }
  }
}
