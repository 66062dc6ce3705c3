import { describe, expect, it } from 'vitest';
import { encodeArp, parseArp } from '../../src/wire/arp.ts';
import { address } from '../support/packets.ts';

const MAC = Buffer.from('020000000001', 'hex');

describe('ARP', () => {
  const request = { isReply: false, senderMac: MAC, sender: address('10.0.0.1'), target: address('10.0.0.2') };

  it('has the layout of RFC 826', () => {
    const bytes = encodeArp(request);
    expect(bytes.toString('hex')).toBe('00010800060400010200000000010a0000010000000000000a000002');
    expect(parseArp(bytes, 0, 28)).toEqual(request);
  });

  it('refuses a short packet, another protocol or operation, and a group as sender', () => {
    expect(parseArp(encodeArp(request), 0, 27)).toBeUndefined();
    for (const at of [1, 2, 4, 5, 7, 8])
      expect(parseArp(encodeArp(request).fill(3, at, at + 1), 0, 28)).toBeUndefined();
  });
});
