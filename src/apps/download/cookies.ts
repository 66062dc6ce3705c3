import type { CookieJar } from 'tough-cookie';

/** The cookies of one run (RFC 6265). Unlike a browser, it keeps apart the servers on other ports and schemes of a host (§8.5). */
export class Cookies {
  readonly #jars = new Map<string, CookieJar>();

  async keep(url: URL, setCookies: readonly string[]): Promise<void> {
    if (setCookies.length === 0) return;
    // Its list of public suffixes takes a while to load, and most downloads meet no cookie.
    const { CookieJar } = await import('tough-cookie');
    const jar = this.#jars.get(serviceOf(url)) ?? new CookieJar(undefined, { looseMode: true });
    this.#jars.set(serviceOf(url), jar);
    for (const cookie of setCookies) await jar.setCookie(cookie, url.href, { ignoreError: true });
  }

  /** The value for Cookie, which is empty if there is none. */
  async for(url: URL): Promise<string> {
    return (await this.#jars.get(serviceOf(url))?.getCookieString(url.href)) ?? '';
  }
}

function serviceOf({ protocol, port }: URL): string {
  return protocol + port;
}
