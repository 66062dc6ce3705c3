import { isUtf8 } from 'node:buffer';

// HTTP has no one encoding, so URLs and fields are held as "byte strings", with one character for each byte. `trim()`
// and `\s` must not be used on them: they take 0xA0, which ends the UTF-8 of "à", for a space.

export function bytesOf(text: string): string {
  return Buffer.from(text).toString('latin1');
}

/** As UTF-8 if they are that, and otherwise as Latin-1. */
export function textOf(bytes: string): string {
  const buffer = Buffer.from(bytes, 'latin1');
  return isUtf8(buffer) ? buffer.toString() : bytes;
}

export function trimBlanks(bytes: string): string {
  return /^[ \t]*(.*[^ \t])?/s.exec(bytes)?.[1] ?? '';
}

export function percentEncode(bytes: string, which: RegExp): string {
  return bytes.replace(which, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}

/** A stray `%` stands for itself. */
export function percentDecode(bytes: string): string {
  return bytes.replace(/%([\da-f]{2})/gi, (_, digits) => String.fromCharCode(Number.parseInt(digits, 16)));
}
