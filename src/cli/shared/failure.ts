/** Scripts depend on these, and docs/cli.md lists them. */
export const EXIT = {
  ok: 0,
  failed: 1,
  usage: 2,
  host: 3,
  network: 4,
  tls: 5,
  http: 6,
  checksum: 7,
  file: 8,
  cannotExecute: 126,
  commandNotFound: 127,
} as const;

/** A failure that we foresaw. Its message is one sentence that names the cause and the remedy. */
export class Failure extends Error {
  readonly exitCode: number;

  constructor(kind: Exclude<keyof typeof EXIT, 'ok'>, message: string, options?: ErrorOptions) {
    super(message, options);
    this.exitCode = EXIT[kind];
  }
}

/** Parses a flag's value, if it was given. Whatever `parse` throws becomes a usage failure that names the flag. */
export function parseFlag<T>(flag: string, text: string, parse: (text: string) => T): T;
export function parseFlag<T>(flag: string, text: string | undefined, parse: (text: string) => T): T | undefined;
export function parseFlag<T>(flag: string, text: string | undefined, parse: (text: string) => T): T | undefined {
  try {
    return text === undefined ? undefined : parse(text);
  } catch (cause) {
    throw new Failure('usage', `${flag}: ${(cause as Error).message}`, { cause });
  }
}

/** Prints the failure on stderr and returns its exit code. Only a bug, which has no `code`, gets a stack trace. */
export function reportFailure(error: unknown): number {
  const say = (text: string) => process.stderr.write(`ebbtcp: ${text}\n`);
  if (error instanceof Failure || (error instanceof Error && 'code' in error)) {
    say(error.message);
    return error instanceof Failure ? error.exitCode : EXIT[kindOf(error)];
  }
  say(`This is a bug in ebbtcp; please report it with what follows.\n${error instanceof Error ? error.stack : error}`);
  return EXIT.failed;
}

/** Goes by names and codes, because importing the error classes would slow `--help` down. */
function kindOf(error: Error & { code: unknown }): keyof typeof EXIT {
  if (error.code === 'ERR_INVALID_ARG_VALUE' || error.code === 'ERR_LINK_OPTION') return 'usage';
  if (error.name === 'LinkError') return 'host';
  return ['FileError', 'TraceError'].includes(error.constructor.name) ? 'file' : 'failed';
}
