export const NOT_TEXT = 'This is not text in UTF-8 or UTF-16. Save it as UTF-8.';

/** YAML 1.2 §5.2: a byte-order mark gives the encoding, or else the zero half of a first character in ASCII does. */
export function decode(bytes: Uint8Array): string | undefined {
  const [first, second] = bytes;
  let encoding = 'utf-8';
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) encoding = 'utf-16be';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    return text.includes('\0') ? undefined : text;
  } catch {
    return undefined;
  }
}

/** Undoes what editors and the clipboard do to text. */
export function tidy(text: string): string {
  return text
    .replace(/^\ufeff+/, '')
    .replace(/\r\n?/g, '\n')
    .replaceAll('\u00a0', ' ');
}
