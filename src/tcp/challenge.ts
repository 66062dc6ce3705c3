import { sendAck } from './output.ts';
import type { Tcb } from './tcb.ts';

/**
 * Draws on the allowance for answers to segments that may be forged (RFC 5961 §7). Each connection has its own: a
 * shared one would let an outsider learn of other connections by using it up (erratum 4772).
 */
export function mayAnswer(connection: Tcb): boolean {
  const { context } = connection;
  connection.challenges ??= { second: -1, used: 0 };
  const budget = connection.challenges;
  const second = Math.floor(context.now() / 1000);
  if (second !== budget.second) budget.used = 0;
  budget.second = second;
  if (budget.used++ < context.limits.challengeAcksPerSecond) return true;
  context.drop('challengeAckLimit');
  return false;
}

export function sendChallengeAck(connection: Tcb): void {
  if (mayAnswer(connection)) sendAck(connection, connection.context.now());
}
