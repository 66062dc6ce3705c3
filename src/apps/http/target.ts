import { percentDecode, percentEncode } from './bytes.ts';

const AUTHORITY_AND_REST = /^((?:[a-z][a-z\d+.-]*:)?\/\/[^/?#]*)?([^#]*)/i;

/** A URL that remembers how its path and query were spelt. `URL` alone respells them, which breaks a signature. */
export class Target extends URL {
  /** For the request line. Only what cannot stand there is escaped, and dot segments are gone (RFC 3986 §5.2). */
  readonly path: string;

  /** Undefined if the byte string is no URL. */
  static resolve(reference: string, base?: Target): Target | undefined {
    try {
      return new Target(reference, base);
    } catch {
      return undefined;
    }
  }

  private constructor(reference: string, base?: Target) {
    const escaped = percentEncode(reference, /[^!-~]/g);
    super(percentEncode(escaped, /\\/g), base);
    this.hash = '';
    const [, authority, rest = ''] = AUTHORITY_AND_REST.exec(escaped) ?? [];
    // With all else escaped once more, `URL` resolves the reference and finds nothing to respell.
    const shield = (part: string) => percentEncode(part, /[^\w./?~-]/g);
    const resolved = new URL(`${authority ? '//h' : ''}${shield(rest)}`, `http://h${shield(base?.path ?? '')}`);
    this.path = percentDecode(resolved.href.slice('http://h'.length));
  }
}

/** The value of Authorization for two byte strings (RFC 7617 §2). */
export function basicCredentials(user: string, password: string): string {
  return `Basic ${btoa(`${user}:${password}`)}`;
}

export function credentialsIn({ username, password }: URL): string | undefined {
  return username || password ? basicCredentials(percentDecode(username), percentDecode(password)) : undefined;
}
