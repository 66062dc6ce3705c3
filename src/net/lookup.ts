import dns from 'node:dns';
import net from 'node:net';
import type { IpFamily } from '../wire/address.ts';
import { type DialOptions, isBlocked } from './dial.ts';
import type { Runtime } from './runtime.ts';

export interface LookupOptions extends DialOptions {
  host?: string | undefined;
  family?: number | 'IPv4' | 'IPv6' | undefined;
  hints?: number | undefined;
  lookup?: net.LookupFunction | undefined;
  autoSelectFamily?: boolean | undefined;
}

/**
 * A `lookup` for Node to call. It asks for what the stack can use, and puts the answers in the order in which to try
 * them. Node gets those that `keep` returns.
 */
export function lookupFor(
  runtime: Runtime,
  options: LookupOptions,
  keep: (answers: dns.LookupAddress[]) => dns.LookupAddress[],
): net.LookupFunction {
  return (host, asked, callback) => {
    // The resolver knows the kernel's addresses, not the stack's, so Node's hint to go by those is left out.
    const { hints = 0, autoSelectFamily } = options;
    const family = asked.family || net.isIP(options.localAddress ?? '') || onlyFamily(runtime);
    const all = autoSelectFamily ?? net.getDefaultAutoSelectFamily();
    const lookup: net.LookupFunction = options.lookup ?? dns.lookup;
    lookup(host, { family, hints, all }, (error, found, foundFamily) => {
      if (error) return callback(error, found, foundFamily);
      const answers = Array.isArray(found) ? found : [{ address: found, family: foundFamily as number }];
      const ordered = order(runtime, answers, options);
      // Node says what is wrong with an answer that is no address.
      const kept = ordered.length > 0 ? keep(ordered) : [answers[0] ?? { address: '', family: 0 }];
      if (asked.all) callback(null, kept);
      else callback(null, kept[0]?.address as string, kept[0]?.family);
    });
  };
}

function onlyFamily(runtime: Runtime): IpFamily | 0 {
  if (!runtime.hasFamily(6)) return 4;
  return runtime.hasFamily(4) ? 0 : 6;
}

/** Each valid address once, with the families alternating (RFC 8305 §4). Those of no use count only if all are. */
function order(runtime: Runtime, answers: dns.LookupAddress[], options: DialOptions): dns.LookupAddress[] {
  const valid = answers.filter(({ address, family }) => net.isIP(address) && (family === 4 || family === 6));
  const distinct = [...new Map(valid.map((answer) => [answer.address, answer])).values()];
  const usable = distinct.filter(
    ({ address, family }) => runtime.hasFamily(family as IpFamily) && !isBlocked(address, options),
  );
  const chosen = usable.length > 0 ? usable : distinct;
  const preferred = chosen.filter(({ family }) => family === chosen[0]?.family);
  const others = chosen.filter(({ family }) => family !== chosen[0]?.family);
  return chosen.flatMap((_, at) => [preferred[at] ?? [], others[at] ?? []].flat());
}
