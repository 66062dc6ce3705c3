import { Malformed } from '../http/errors.ts';
import { type RequestHead, readRequestHead } from '../http/head.ts';
import { badRequest, gatewayFailure, refusal } from './answers.ts';
import type { Client } from './client.ts';
import { Relay } from './relay.ts';
import { tunnel } from './tunnel.ts';

/** Serves a client's requests, one at a time. */
export async function serveHttp(client: Client): Promise<void> {
  const relay = new Relay(client);
  try {
    for (;;) {
      client.isIdle = true;
      const request = await client.promptly(readRequestHead(client.wire, client.limits.maxHeaderSize));
      client.isIdle = false;
      if (request?.method === 'CONNECT') return await serveConnect(client, request);
      if (!request || !(await relay.pass(request))) return await client.dismiss();
    }
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    await client.dismiss(badRequest(error));
  } finally {
    relay.close();
  }
}

/** RFC 9110 §9.3.6 */
function serveConnect(client: Client, { target }: RequestHead): Promise<void> {
  const [, literal, name, digits] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)$/i.exec(target) ?? [];
  const host = literal ?? name;
  const port = Number(digits);
  if (!host || port < 1 || port > 65535) return client.dismiss(refusal(400, 'CONNECT takes host:port.'));
  return tunnel(client, { host, port }, (error) =>
    error ? gatewayFailure(error) : 'HTTP/1.1 200 Connection established\r\n\r\n',
  );
}
