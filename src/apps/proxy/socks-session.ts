import { codeOf } from '../../link/errors.ts';
import { cutShort } from '../http/errors.ts';
import type { Wire } from '../http/wire.ts';
import type { Client } from './client.ts';
import { methodSelection, parseGreeting, parseRequest, REPLY, reply } from './socks.ts';
import { tunnel } from './tunnel.ts';

const REPLY_FOR_ERROR: Record<string, number> = {
  ECONNREFUSED: REPLY.connectionRefused,
  ENETUNREACH: REPLY.networkUnreachable,
  EHOSTUNREACH: REPLY.hostUnreachable,
  ENOTFOUND: REPLY.hostUnreachable,
  ETIMEDOUT: REPLY.hostUnreachable,
};

export async function serveSocks(client: Client): Promise<void> {
  const { wire } = client;
  client.isIdle = false;
  const greeting = await client.promptly(readMessage(wire, parseGreeting));
  if (!greeting.acceptable) return client.dismiss(methodSelection(greeting));
  await wire.write(methodSelection(greeting));
  const request = await client.promptly(readMessage(wire, parseRequest));
  if ('refusal' in request) return client.dismiss(reply(request.refusal));
  return tunnel(client, request, (error) =>
    reply(error ? (REPLY_FOR_ERROR[codeOf(error)] ?? REPLY.generalFailure) : REPLY.succeeded),
  );
}

async function readMessage<T extends object>(wire: Wire, parse: (bytes: Buffer) => T | undefined): Promise<T> {
  for (let pending = Buffer.alloc(0); ; ) {
    const bytes = await wire.read();
    if (!bytes) throw cutShort();
    pending = Buffer.concat([pending, bytes]);
    const message = parse(pending);
    if (!message) continue;
    if ('length' in message) wire.unread(pending.length - Number(message.length));
    return message;
  }
}
