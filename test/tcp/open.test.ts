import { describe, expect, it } from 'vitest';
import { connecting, established, listening, pattern } from './script.ts';

describe('active open', () => {
  it('offers every option, and is established by the SYN-ACK', () => {
    const s = connecting().expect('S 0 mss 1460 wscale 9 sackOK timestamps win 65535');
    s.wait(30).inject('S. 0 ack 1 mss 1400 wscale 7 sackOK ts 77').expect('. 1 ack 1 ecr 77');
    expect(s.user.connected).toBe(true);
    expect(s.info).toMatchObject({ state: 'ESTABLISHED', mss: 1388, sack: true, timestamps: true, rtt: 30 });
    expect(s.info).toMatchObject({ windowScaling: true, cwnd: 13_880, sendWindow: 65_535 });
  });

  it.each([
    [4, 536],
    [6, 1220],
  ])('assumes the default MSS of IPv%i and no option from a bare SYN-ACK', (family, mss) => {
    const s = connecting({ family }).inject('S. 0 ack 1');
    expect(s.info).toMatchObject({ mss, sack: false, timestamps: false, windowScaling: false, ecn: false });
  });

  it('acknowledges the SYN-ACK before the program hears of it', () => {
    const s = connecting().expect('S 0');
    s.user.onConnect = () => s.write(10);
    s.inject('S. 0 ack 1').expect('. 1 ack 1', 'P. 1:11');
  });

  it('raises a tiny MSS to the least allowed, and cuts a window scale to 14', () => {
    const s = connecting().inject('S. 0 ack 1 mss 1 wscale 200').inject('. win 2');
    expect(s.info).toMatchObject({ mss: 256, sendWindow: 2 << 14 });
  });

  it('backs off, and gives up after 127 s', () => {
    const s = connecting().expect('S 0');
    for (const seconds of [1, 2, 4, 8, 16, 32]) s.expectAfter(seconds * 1000, 'S 0');
    s.expectAfter(64_000);
    s.wait(1);
    expect(s.user.closed).toBe('ETIMEDOUT');
  });

  it('uses an RTO of 3 s after a lost SYN, and one segment after two (RFC 6298 §5.7, RFC 6928 §2)', () => {
    expect(connecting().wait(1100).inject('S. 0 ack 1 mss 1000').info).toMatchObject({ rto: 3000, cwnd: 10_000 });
    expect(connecting().wait(3100).inject('S. 0 ack 1 mss 1000').info.cwnd).toBe(1000);
  });

  it('is refused only by a reset that acknowledges the SYN', () => {
    const s = connecting().expect('S 0').inject('R 0').inject('R. 0 ack 7').expect();
    expect(s.state).toBe('SYN-SENT');
    expect(s.inject('R. 0 ack 1').user.closed).toBe('ECONNREFUSED');
  });

  it('resets a bare ACK from an older connection, and sends the SYN again', () => {
    connecting().expect('S 0').inject('. 900 ack 5000').expect('R 5000').expectAfter(1000, 'S 0');
  });

  it('sends data and a FIN that were queued before the handshake ended', () => {
    const s = connecting().write(10);
    s.connection.shutdown();
    s.expect('S 0').inject('S. 0 ack 1').expect('FP. 1:11 ack 1');
    expect(s.state).toBe('FIN-WAIT-1');
  });

  it('resets the SYN-ACK of a connection that was closed meanwhile', () => {
    const s = connecting().expect('S 0');
    s.connection.close();
    s.expect().inject('S. 0 ack 1').expect('R 1');
  });

  it('answers a repeated SYN-ACK, whose ACK was lost', () => {
    established({ peer: 'timestamps' }).inject('S. 0 ack 1 ts 5000').expect('. 1 ack 1 ecr 5000');
  });

  it('ignores a SYN with FIN, and the FIN of a SYN-ACK', () => {
    const s = connecting().expect('S 0').inject('SF 0').expect();
    expect(s.state).toBe('SYN-SENT');
    expect(s.inject('SF. 0 ack 1').expect('. 1 ack 1').state).toBe('ESTABLISHED');
  });

  it('opens simultaneously', () => {
    const s = connecting().expect('S 0').inject('S 0 mss 1000 sackOK').expect('S. 0 ack 1 sackOK');
    expect(s.state).toBe('SYN-RECEIVED');
    s.inject('S. 0 ack 1 mss 1000 sackOK').expect('. 1 ack 1');
    expect([s.state, s.user.connected]).toEqual(['ESTABLISHED', true]);
  });
});

describe('passive open', () => {
  it('does not answer a bare third segment, though the window can now be scaled', () => {
    const s = listening().inject('S 0 mss 1000 wscale 7').expect('S. 0 ack 1 win 65535').inject('. 1 ack 1');
    expect(s.wait(1000).expect().state).toBe('ESTABLISHED');
  });

  it('answers only with options that were offered', () => {
    const [synAck] = listening().inject('S 0 mss 1000').sent();
    expect(synAck).toMatchObject({ flags: 'S.', ack: 1, mss: 1460, wscale: -1, sackOK: false, timestamps: false });
  });

  it('answers a repeated SYN, retransmits, and forgets after 63 s', () => {
    const s = listening().inject('S 0').expect('S. 0').inject('S 0').expect('S. 0');
    for (const seconds of [1, 2, 4, 8, 16]) s.expectAfter(seconds * 1000, 'S. 0');
    expect(s.wait(32_001).bare.host.stats()).toMatchObject({ connections: 0, timers: 0 });
  });

  it('takes no RTT from an echo of a SYN-ACK that was repeated since', () => {
    const s = listening().inject('S 0 ts 5').expect('S. 0');
    expect(s.wait(1030).inject('. ts 1005').info.rtt).toBe(null);
  });

  it('resets a wrong third ACK and still accepts the right one, with data and FIN', () => {
    const s = listening().inject('S 0').expect('S. 0').inject('. ack 9').expect('R 9');
    s.inject('F. 1:6').expect('. 1 ack 7');
    expect([s.state, s.received, s.user.ended]).toEqual(['CLOSE-WAIT', pattern(1, 6), true]);
  });

  it('accepts a third segment without the timestamps that were agreed', () => {
    const s = listening().inject('S 0 ts 5').expect('S. 0 ecr 5').inject('. ack 1');
    expect(s.info).toMatchObject({ state: 'ESTABLISHED', timestamps: true });
  });

  it('returns to LISTEN on a reset, without telling the program', () => {
    const s = listening().inject('S 0').expect('S. 0').inject('R 1').wait(5000).expect();
    expect(s.bare.accepted).toEqual([]);
    s.inject('S 0').expect('S. 0');
  });

  it('gives a reset to the connection, not to the listener on its port', () => {
    const s = listening().inject('S 0').inject('.').inject('R 1');
    expect(s.user.closed).toBe('ECONNRESET');
    expect(s.bare.host.stats().listeners).toBe(1);
  });
});
