import type { Endpoint } from '../http/connect.ts';
import { openTunnel } from '../http/route.ts';
import type { Wire } from '../http/wire.ts';
import { reset } from '../service.ts';
import { resetAfterDelivery } from './abort.ts';
import type { Client } from './client.ts';

/** Joins a client to a server. `answer` words the outcome in the client's protocol. */
export async function tunnel(client: Client, to: Endpoint, answer: (error?: Error) => Buffer | string): Promise<void> {
  let server: Wire;
  try {
    server = await client.reach(to, (route) => openTunnel(route, to));
  } catch (error) {
    return client.dismiss(answer(error as Error));
  }
  const { wire, limits } = client;
  for (const { socket } of [wire, server]) socket.setTimeout(limits.idleTimeout, () => reset(socket));
  await wire.write(answer());
  await Promise.all([carry(wire, server), carry(server, wire)]);
}

/** One direction. Whatever `from` has acknowledged reaches `to` before an end or a reset does. */
async function carry(from: Wire, to: Wire): Promise<void> {
  try {
    for (let bytes = await from.read(); bytes; bytes = await from.read()) {
      // If `to` is gone and still has data for `from`, the other direction passes on first that and then the reset.
      if (!(await to.write(bytes)) && to.ended) return await resetAfterDelivery(from.socket);
    }
    to.socket.end();
  } catch {
    await resetAfterDelivery(to.socket);
  }
}
