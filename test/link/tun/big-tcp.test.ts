import { expect, it } from 'vitest';
import { parseHostAddress } from '../../../src/link/options.ts';
import { bigTcpPeers } from '../../../src/link/tun/big-tcp.ts';

it.each([
  ['5.15.0-91-generic', []],
  ['6.8.0-45-generic', []],
  ['6.12.48+deb13-amd64', ['10.99.0.1']],
  ['7.0.1', ['10.99.0.1']],
])('on Linux %s, big packets go to %j', (version, peers) => {
  const addresses = ['10.99.0.1/24', 'fd00:99::1/64'].map(parseHostAddress);
  expect(bigTcpPeers(addresses, version).map(String)).toEqual(peers);
});
