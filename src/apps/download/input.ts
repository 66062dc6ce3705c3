import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { validateHeaderName, validateHeaderValue } from 'node:http';
import { isIPv6 } from 'node:net';
import { codeOf } from '../../link/errors.ts';
import { bytesOf } from '../http/bytes.ts';
import { Target } from '../http/target.ts';
import { DownloadError } from './errors.ts';

/** In text that may be no valid URL, where a password can hold any character. */
const CREDENTIALS = /(?<=^|\/\/)(?:[^/:[]*:(?!\/\/).*|[^/]*)@/s;

function invalid(problem: string, remedy: string): DownloadError {
  return new DownloadError('usage', problem, remedy);
}

/** A URL as people paste it: spaces, accents and a missing scheme are fine. */
export function parseUrl(text: string): Target {
  const trimmed = text.trim();
  const full = /^[a-z][a-z\d+.-]*:\/\//i.test(trimmed) ? trimmed : `http://${trimmed}`;
  const shown = JSON.stringify(text.replace(CREDENTIALS, ''));
  const host = full.split(/[/?#]/)[2] ?? '';
  if (isIPv6(host)) throw invalid(`${shown} has a bare IPv6 address`, `put it in brackets, as in http://[${host}]/`);
  if (/^\[.*%/.test(host)) throw invalid(`${shown} names an IPv6 zone`, 'leave it out, and pass --interface');
  if (!URL.canParse(full) && URL.canParse(full.replace(CREDENTIALS, ''))) {
    throw invalid(`The password for ${shown} holds / ? # or \\`, 'write those as %2F %3F %23 and %5C');
  }
  const url = Target.resolve(bytesOf(full));
  // A path or a mistyped scheme would otherwise pass for a host name.
  if (!url || /^([/.]|https?(\/|:(?!\/\/)))/i.test(trimmed)) {
    throw invalid(`${shown} is not a URL`, 'write it like https://example.org/file.iso');
  }
  if (!isHttp(url)) throw invalid(`${shown} is not an HTTP URL`, 'use one that starts with http:// or https://');
  return url;
}

export function isHttp(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:';
}

/** The URL without its user name and password, fit for messages and files. */
export function publicUrl(url: URL): string {
  return url.origin + url.pathname + url.search;
}

/** The file that a flag names. */
export function readInput(path: string, flag: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw invalid(`${path} cannot be read (${codeOf(error)})`, `give ${flag} a file that you can read`);
  }
}

/** From `Name: value` lines. Names come back in lower case, and the values of a repeated name joined. */
export function parseHeaders(lines: readonly string[]): Record<string, string> {
  const headers = new Map<string, string>();
  for (const line of lines) {
    const colon = line.indexOf(':');
    const name = line.slice(0, Math.max(colon, 0)).trim().toLowerCase();
    const value = bytesOf(line.slice(colon + 1).trim());
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch {
      throw invalid(`${JSON.stringify(line)} is not a header`, 'write it like --header "Name: value"');
    }
    if (name === 'range' || name === 'if-range') {
      throw invalid(
        `The header ${name} would fetch part of a file`,
        'leave it out, since downloads resume by themselves',
      );
    }
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier}${name === 'cookie' ? ';' : ','} ${value}`);
  }
  return Object.fromEntries(headers);
}

/** The certificates in a file, whether PEM (in UTF-8 or UTF-16) or DER. */
export function readCertificates(path: string): string[] {
  const bytes = readInput(path, '--cacert');
  // PEM is ASCII, so UTF-16 of either byte order differs only by its zeros.
  const text = bytes.toString('latin1').replaceAll('\0', '');
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [bytes];
  try {
    return blocks.map((block) => new X509Certificate(block).toString());
  } catch {
    throw invalid(`${path} holds no valid certificate`, 'give --cacert a PEM or DER file');
  }
}
