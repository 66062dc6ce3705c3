import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';

const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
];

/** Trusts these certificates, or else the host's. They are loaded at the first call, since that takes a while. */
export function trusting(certificates?: string[], env = process.env): () => SecureContext {
  let context: SecureContext | undefined;
  // As in curl, a chain may end at any trusted certificate, and not only at a root.
  return () =>
    (context ??= createSecureContext({ ca: certificates ?? hostCertificates(env), allowPartialTrustChain: true }));
}

/** The authorities that curl and wget trust here, or Node's own where the host has no bundle. */
function hostCertificates(env: NodeJS.ProcessEnv): string[] {
  const bundle = [env.SSL_CERT_FILE, ...SYSTEM_BUNDLES].find((path) => path && existsSync(path));
  const inFolders = (env.SSL_CERT_DIR?.split(':') ?? []).flatMap((folder) =>
    orNothing(() => readdirSync(folder))
      .filter((name) => /\.(\d+|pem|crt|cer)$/i.test(name))
      .map((name) => join(folder, name)),
  );
  const files = [bundle, env.NODE_EXTRA_CA_CERTS, ...inFolders].flatMap((path) =>
    path ? orNothing(() => [readFileSync(path, 'latin1')]) : [],
  );
  return [...new Set(files), ...(bundle ? [] : rootCertificates)];
}

/** OpenSSL too passes over what it cannot read. */
function orNothing(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}
