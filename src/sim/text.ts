import { encodingOf } from '../text/encoding.ts';

export const NOT_TEXT = 'This is not text in UTF-8 or UTF-16. Save it as UTF-8.';

export function decode(bytes: Uint8Array): string | undefined {
  try {
    const text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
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
