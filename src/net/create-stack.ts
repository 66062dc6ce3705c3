import { parseInterfaceAddress } from '../link/prefixes.ts';
import { Host } from '../stack/host.ts';
import type { Limits } from '../stack/limits.ts';
import type { InterfaceAddress, OpenLink } from '../stack/link.ts';
import { type Link, openLink } from '../stack/public-link.ts';
import { invalidOption } from '../tcp/invalid-option.ts';
import { DEFAULT_SETTINGS, resolveSettings, type TcpOptions } from '../tcp/options.ts';
import type { ForeignRecord, Note } from '../trace/format.ts';
import type { Recorder } from '../trace/recorder.ts';
import { isLogger, type Logger } from './diagnostics.ts';
import { Driver } from './driver.ts';
import { Stack, type StackParts } from './stack.ts';

export interface StackOptions extends TcpOptions {
  /** Made by `tun()`, `hostInterface()`, `ethernet()` or `streamLink()`. */
  link: Link;
  /** The stack's own addresses, each with an optional prefix length. `hostInterface()` needs none. */
  address?: string | readonly string[] | undefined;
  limits?: Partial<Limits> | undefined;
  /** A pino logger. Without one the stack is silent. */
  logger?: Logger | undefined;
  /** Writes every packet to this pcapng file. */
  pcap?: string | undefined;
  /** Writes TCP's events to this file, as JSON lines. */
  trace?: string | undefined;
}

const OPTION_NAMES = ['link', 'address', 'limits', 'logger', 'pcap', 'trace', ...Object.keys(DEFAULT_SETTINGS)];

const recordings = new WeakMap<Stack, { recorder: Recorder; driver: Driver }>();

/** Adds a line to the stack's trace, if it has one. Not public. */
export function noteInTrace(stack: Stack, note: Note | ForeignRecord): void {
  const recording = recordings.get(stack);
  recording?.recorder.note(recording.driver.now(), note);
}

/** Opens the link and starts a stack on it. If that fails, nothing is left open. */
export async function createStack(options: StackOptions): Promise<Stack> {
  if (typeof options?.link?.open !== 'function') {
    throw invalidOption('link', 'made by tun(), hostInterface(), ethernet() or streamLink()', options?.link);
  }
  const { limits, logger, pcap, trace } = options;
  if (logger !== undefined && !isLogger(logger)) throw invalidOption('logger', 'a pino logger', logger);
  const settings = resolveSettings(options);
  warnOfUnknown(options);
  const addresses = [options.address ?? []].flat().map(checkOwnAddress);
  const driver = new Driver();
  // Loaded before the link opens: no packet may arrive while the host does not exist.
  const tracing = pcap === undefined && trace === undefined ? undefined : await import('../trace/recorder.ts');
  const trouble: StackParts['trouble'] = { warn() {}, fail() {} };
  let link: OpenLink | undefined;
  let recorder: Recorder | undefined;
  try {
    link = await openLink(options.link, addresses, {
      receive: driver.receive.bind(driver),
      endBatch: driver.endBatch.bind(driver),
      writable: driver.writable.bind(driver),
      drop: driver.drop.bind(driver),
      addressesChanged: driver.addressesChanged.bind(driver),
      warn: (message, code) => trouble.warn(message, code),
      fail: (error) => trouble.fail(error),
    });
    const onError = logger && ((error: Error) => logger.warn({}, error.message));
    recorder = tracing?.openRecorder({ pcap, trace, startedAt: driver.startedAt, onError });
    const host = new Host({ link, environment: driver, limits, observer: recorder?.observer(link.name) });
    driver.start(host, link);
    const stack = new Stack({ host, link, driver, settings, logger, recorder, trouble });
    if (recorder) recordings.set(stack, { recorder, driver });
    logger?.debug({ link: stack.link, addresses: stack.addresses }, 'stack started');
    return stack;
  } catch (error) {
    driver.stop();
    await Promise.allSettled([link?.close(), recorder?.close()]);
    throw error;
  }
}

/** Not an error, since a program may pass an object that has other uses too. */
function warnOfUnknown(options: StackOptions): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || OPTION_NAMES.includes(name)) continue;
    const message = `createStack() has no option "${name}", and ignores it. It has: ${OPTION_NAMES.join(', ')}.`;
    process.emitWarning(message, { code: 'EBBTCP_UNKNOWN_OPTION' });
  }
}

function checkOwnAddress(text: string): InterfaceAddress {
  const address = parseInterfaceAddress(text);
  if (address) return address;
  throw invalidOption('address', 'an IP address such as "10.99.0.2" or "fd00::2/64"', text);
}
