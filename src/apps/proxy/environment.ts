const LOOPBACK = ['localhost', '127.0.0.1', '::1'];

/** The variables by which programs find a proxy at `host:port`, in both of the cases that they look for. */
export function proxyEnvironment(authority: string, inherited: NodeJS.ProcessEnv): Record<string, string> {
  const exceptions = [inherited.no_proxy, inherited.NO_PROXY].flatMap((list) => list?.match(/[^\s,]+/g) ?? []);
  const variables = {
    http_proxy: `http://${authority}`,
    https_proxy: `http://${authority}`,
    // Not SOCKS, at the sight of which some programs die, such as those that use Python's httpx.
    all_proxy: `http://${authority}`,
    no_proxy: [...new Set([...exceptions, ...LOOPBACK])].join(','),
  };
  const inBothCases = Object.entries(variables).flatMap(([name, value]) => [
    [name, value],
    [name.toUpperCase(), value],
  ]);
  // curl would ask an HTTP proxy to speak FTP for it. wget, which knows no SOCKS, reads only the lower case.
  return { FTP_PROXY: inherited.FTP_PROXY ?? `socks5h://${authority}`, ...Object.fromEntries(inBothCases) };
}
