import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { readSha256 } from '../../apps/download/checksums.ts';
import { Cookies } from '../../apps/download/cookies.ts';
import { parseDestination } from '../../apps/download/destination.ts';
import type { DownloadOptions } from '../../apps/download/download.ts';
import { DownloadError } from '../../apps/download/errors.ts';
import { parseHeaders, parseUrl, readCertificates, readInput } from '../../apps/download/input.ts';
import { type Netrc, parseNetrc } from '../../apps/download/netrc.ts';
import { parseUrlList } from '../../apps/download/url-list.ts';
import type { Target } from '../../apps/http/target.ts';
import { trusting } from '../../apps/http/trust.ts';
import { chooseProxies } from '../../apps/http/upstream.ts';
import { invokingUser } from '../../link/privileges.ts';
import { Failure, parseFlag } from '../shared/failure.ts';
import { parseTimeout, rateLimit, wholeNumber } from '../shared/settings.ts';
import type { GetFlags } from './flags.ts';

export type Plan = Omit<DownloadOptions, 'connect'>;

/** Reads and checks all that the flags name, so that a mistake shows before the first download. */
export async function readPlan(texts: string[], flags: GetFlags): Promise<{ urls: Target[]; plan: Plan }> {
  if (flags.output === '') throw new Failure('usage', '-o is empty; name a file or a folder, or leave it out.');
  try {
    const plan: Plan = {
      destination: parseDestination(flags.output),
      force: flags.force,
      hash: flags.json,
      sha256: flags.sha256 === undefined ? undefined : readSha256(flags.sha256),
      headers: parseHeaders(flags.header ?? []),
      retries: parseFlag('--retries', flags.retries, wholeNumber(0, 1_000_000)),
      timeout: parseFlag('--timeout', flags.timeout, parseTimeout),
      secureContext: trusting(flags.cacert === undefined ? undefined : readCertificates(flags.cacert)),
      proxyFor: chooseProxies(flags, process.env),
      rateLimit: rateLimit(flags),
      cookies: new Cookies(),
      netrc: readNetrc(flags),
    };
    const urls = await readUrls(texts, flags.inputFile ?? []);
    if (urls.length > 1 && plan.destination.kind === 'file') {
      throw new Failure(
        'usage',
        'Several URLs cannot go to one file; give -o a folder, or quote a URL that has spaces.',
      );
    }
    if (urls.length > 1 && typeof plan.sha256 === 'string') {
      throw new Failure('usage', '--sha256 is the sum of one file; for several, give it a file such as SHA256SUMS.');
    }
    return { urls, plan };
  } catch (error) {
    throw error instanceof DownloadError ? new Failure(error.kind, error.message) : error;
  }
}

async function readUrls(texts: string[], lists: string[]): Promise<Target[]> {
  let urls = texts.map(parseUrl);
  for (const list of lists) {
    const bytes = list === '-' ? await buffer(process.stdin) : readInput(list, '-i');
    urls = urls.concat(parseUrlList(bytes, list === '-' ? 'standard input' : list));
  }
  if (urls.length > 0) return urls;
  throw new Failure(
    'usage',
    `There is no URL${lists.length > 0 ? ' in the list' : ''}; give one, or a list of them with -i.`,
  );
}

function readNetrc({ netrc, netrcFile }: GetFlags): Netrc | undefined {
  if (!netrc) return undefined;
  if (netrcFile !== undefined) return parseNetrc(readInput(netrcFile, '--netrc-file'));
  try {
    return parseNetrc(readFileSync(process.env.NETRC || join(invokingUser()?.home ?? homedir(), '.netrc')));
  } catch {
    // Most users have none, and some have no home.
    return undefined;
  }
}
