/** Why no kernel socket can give way on this host, or undefined if they can. */
export function whyNoSteering(): string | undefined {
  return 'kernel sockets are not steered yet';
}
