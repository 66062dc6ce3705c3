type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

const SAMPLE_LENGTH = 256;

/**
 * Tells UTF-16 by the start of a file: by its byte-order mark, or else by the zero half of characters in ASCII, if most
 * of them or the first are such (YAML 1.2 §5.2). Whatever else there is passes for UTF-8.
 */
export function encodingOf(bytes: Uint8Array): Encoding {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  return byZeros(bytes.subarray(0, SAMPLE_LENGTH)) ?? byZeros(bytes.subarray(0, 2)) ?? 'utf-8';
}

/** Two zeros together are padding, and tell nothing. */
function byZeros(bytes: Uint8Array): Encoding | undefined {
  let [little, big] = [0, 0];
  for (let at = 0; at + 1 < bytes.length; at += 2) {
    if (bytes[at] !== 0 && bytes[at + 1] === 0) little++;
    if (bytes[at] === 0 && bytes[at + 1] !== 0) big++;
  }
  if (Math.max(little, big) <= bytes.length / 4) return undefined;
  return little > big ? 'utf-16le' : 'utf-16be';
}
