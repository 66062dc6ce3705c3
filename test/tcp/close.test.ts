import { describe, expect, it } from 'vitest';
import { established, pattern } from './script.ts';

const states = (s) => s.eventsOf('state').map(({ state }) => state);

describe('closing', () => {
  it('closes first, still receives, and ends in TIME-WAIT', () => {
    const s = established();
    s.connection.shutdown();
    s.expect('F. 1 ack 1').inject('P. 1:11 ack 2').expect('. 2 ack 11');
    s.inject('F. 11 ack 2').expect('. 2 ack 12');
    expect(states(s)).toEqual(['SYN-SENT', 'ESTABLISHED', 'FIN-WAIT-1', 'FIN-WAIT-2', 'TIME-WAIT']);
    expect([s.received, s.user.ended, s.user.closed]).toEqual([pattern(1, 11), true, 'cleanly']);
    s.inject('F. 11 ack 2').expect('. 2 ack 12');
  });

  it('closes second, and still sends', () => {
    const s = established().inject('F. 1').expect('. 1 ack 2').write(10).expect('P. 1:11');
    s.connection.shutdown();
    s.expect('F. 11').inject('. 2 ack 12').expect();
    expect(states(s).slice(2)).toEqual(['CLOSE-WAIT', 'LAST-ACK', 'CLOSED']);
    expect(s.user.closed).toBe('cleanly');
    expect(s.bare.host.stats()).toMatchObject({ connections: 0, timeWait: 0, timers: 0, bufferBytes: 0 });
  });

  it('closes simultaneously', () => {
    const s = established();
    s.connection.shutdown();
    s.expect('F. 1').inject('F. 1 ack 1').expect('. 2 ack 2').inject('. 2 ack 2');
    expect(states(s).slice(2)).toEqual(['FIN-WAIT-1', 'CLOSING', 'TIME-WAIT']);
  });

  it("acknowledges the peer's FIN when the same batch takes it to TIME-WAIT", () => {
    const s = established();
    s.connection.shutdown();
    s.expect('F. 1').inject('F. 1 ack 1', '. 2 ack 2').expect('. 2 ack 2');
    expect(s.state).toBe('TIME-WAIT');
  });

  it('retransmits a lost FIN', () => {
    const s = established({ tailLossProbe: false });
    s.connection.shutdown();
    s.expect('F. 1').expectAfter(300, 'F. 1').expectAfter(600, 'F. 1');
  });

  it('holds a FIN that overtakes data', () => {
    const s = established().inject('F. 11:21').expect('. ack 1 sack 11:22');
    expect(s.user.ended).toBe(false);
    s.inject('. 1:11').expect('. ack 22 nosack');
    expect([s.received, s.user.ended]).toEqual([pattern(1, 21), true]);
  });

  it('keeps unread data for the program after the connection has ended', () => {
    const s = established();
    s.connection.pause();
    s.connection.shutdown();
    s.inject('F. 1:11 ack 2');
    expect([s.state, s.user.closed]).toEqual(['TIME-WAIT', undefined]);
    s.connection.resume();
    s.wait(0);
    expect([s.received, s.user.ended, s.user.closed]).toEqual([pattern(1, 11), true, 'cleanly']);
  });

  it('delivers the data that came before a reset', () => {
    const s = established().inject('P. 1:11', 'R 11');
    expect([s.received, s.user.ended, s.user.closed]).toEqual([pattern(1, 11), false, 'ECONNRESET']);
  });

  it('keeps the data before a reset for a paused program, even one with data unacknowledged', () => {
    const s = established().write(10);
    s.connection.pause();
    expect(s.inject('P. 1:11', 'R 11').user.closed).toBeUndefined();
    s.connection.resume();
    expect([s.wait(0).received, s.user.closed]).toEqual([pattern(1, 11), 'ECONNRESET']);
    expect(s.bare.host.stats().bufferBytes).toBe(0);
  });

  it('does not report the end of a stream whose data an abort threw away', () => {
    const s = established();
    s.connection.pause();
    s.inject('F. 1:11').connection.abort('ETIMEDOUT');
    expect(s.wait(0).user).toMatchObject({ chunks: [], ended: false, closed: 'ETIMEDOUT' });
  });

  it('resets on abort', () => {
    const s = established().write(10).expect('P. 1:11');
    s.connection.abort('ECONNABORTED');
    s.expect('R. 11 ack 1');
    expect([s.user.closed, s.bare.busy]).toEqual(['ECONNABORTED', false]);
  });
});

describe('a connection that the program has let go', () => {
  it('delivers its data, and keeps the process busy until then', () => {
    const s = established().write(10).expect('P. 1:11');
    s.connection.close();
    s.expect('F. 11');
    expect(s.bare.busy).toBe(true);
    expect(s.inject('. ack 12').bare.busy).toBe(false);
  });

  it('is reset if data was unread, or arrives later', () => {
    const unread = established();
    unread.connection.pause();
    unread.inject('. 1:11').sent();
    unread.connection.close();
    unread.expect('R. 1 ack 11');

    const later = established();
    later.connection.close();
    later.expect('F. 1').inject('. 1:11 ack 2').expect('R. 2');
  });

  it("does not wait for ever for the peer's FIN", () => {
    const s = established();
    s.connection.close();
    s.expect('F. 1').inject('. ack 2').expectAfter(60_000, 'R. 2');
  });
});

describe('timeouts', () => {
  it('gives up after 15 retransmissions, naming the last ICMP error', () => {
    const s = established({ tailLossProbe: false }).write(10).expect('P. 1:11');
    s.connection.onUnreachable('EHOSTUNREACH', true);
    expect(s.wait(20 * 60_000).sent()).toHaveLength(15);
    expect(s.user.closed).toBe('EHOSTUNREACH');
  });

  it('applies the user timeout to unacknowledged data, not to an idle connection', () => {
    const s = established({ userTimeout: 5000 }).wait(60_000).write(10).wait(4999);
    expect(s.state).toBe('ESTABLISHED');
    expect(s.wait(2).user.closed).toBe('ETIMEDOUT');
  });

  it('probes an idle peer, and gives up on a silent one', () => {
    const s = established();
    s.connection.setKeepAlive(true, 5000);
    s.expectAfter(5000, '. 0 ack 1').inject('.').expectAfter(5000, '. 0 ack 1');
    expect(
      s
        .wait(10_001)
        .sent()
        .map(({ flags }) => flags),
    ).toEqual([...'.........', 'R.']);
    expect(s.user.closed).toBe('ETIMEDOUT');
  });

  it('takes an interval and a count for its keepalive probes', () => {
    const s = established();
    s.connection.setKeepAlive(true, 5000, 3000, 2);
    expect([s.wait(10_999).sent().length, s.user.closed]).toEqual([2, undefined]);
    expect(s.wait(2).user.closed).toBe('ETIMEDOUT');
  });

  it("answers the peer's keepalive, with or without a byte", () => {
    established().inject('. 0').expect('. 1 ack 1').inject('. 0:1').expect('. 1 ack 1');
  });
});
