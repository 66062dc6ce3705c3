import { createHook } from 'node:async_hooks';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { type Addon, addon, READABLE, RECORD } from '../../../src/link/linux/addon.ts';
import { NetlinkSocket } from '../../../src/link/linux/netlink.ts';

describe.runIf(process.platform === 'linux')('the addon', () => {
  const bytes = Buffer.alloc(16);
  const records = new Int32Array(RECORD.size);
  let socket: NetlinkSocket;
  let fd: number;
  beforeEach(() => {
    socket = new NetlinkSocket();
    fd = socket.fd;
  });
  afterEach(() => socket.close());

  const call = (name: keyof Addon, ...args: unknown[]) => (addon()[name] as (...all: unknown[]) => unknown)(...args);
  const rejected = expect.objectContaining({ name: 'TypeError', code: 'ERR_INVALID_ARG_VALUE' });

  it('rejects a call that lacks its arguments', () => {
    const functions = Object.entries(addon()).filter(
      ([name, value]) => typeof value === 'function' && !['openEpoll', 'clearAmbient'].includes(name),
    );
    expect(functions.length).toBeGreaterThan(10);
    for (const [name] of functions) expect(() => call(name as keyof Addon), name).toThrow(rejected);
  });

  it.each([0, 1, -1, 2 ** 31, 2 ** 32 + 20, 1.5, Number.NaN, '20', null, 20n])(
    'will not touch the descriptor %s',
    (foreign) => {
      expect(() => call('close', foreign)).toThrow(rejected);
      expect(() => call('send', foreign, undefined, undefined, bytes, 1, bytes, 0, 0)).toThrow(rejected);
    },
  );

  it('rejects a descriptor that was closed', () => {
    const other = new NetlinkSocket();
    other.close();
    expect(() => other.close()).toThrow(rejected);
  });

  it('sends only ranges that lie within their buffers', () => {
    const number = fc.oneof(fc.integer({ min: -2, max: 18 }), fc.double(), fc.constantFrom(2 ** 31 - 1, 2 ** 32));
    const property = fc.property(number, number, number, (header, start, length) => {
      const send = () => call('send', fd, undefined, undefined, bytes, header, bytes, start, length);
      const whole = [header, start, length].every((value) => Number.isInteger(value) && value >= 0);
      if (whole && header <= 16 && start + length <= 16) expect(send()).toBeLessThanOrEqual(0);
      else expect(send).toThrow(rejected);
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  it('rejects arrays of the wrong kind or size, and bad strings', () => {
    const detached = new Uint8Array(16);
    structuredClone(detached, { transfer: [detached.buffer] });
    const calls: [keyof Addon, ...unknown[]][] = [
      ['readBatch', fd, bytes, records, 17],
      ['readBatch', fd, detached, records, 16],
      ['readBatch', fd, bytes, new Int32Array(RECORD.size - 1), 16],
      ['receiveBatch', fd, bytes, new Uint8Array(64), 16],
      ['receiveBatch', fd, 'text', records, 1],
      ['bind', fd, Buffer.alloc(129)],
      ['setOption', fd, addon().SOL_SOCKET, addon().SO_BINDTODEVICE, Buffer.alloc(257)],
      ['setOption', fd, addon().SOL_SOCKET, 26, bytes],
      ['connect', fd, Buffer.alloc(129)],
      ['sendBurst', fd, bytes, Buffer.alloc(28), 0, bytes, 16, bytes, 1],
      ['sendBurst', fd, bytes, bytes, 0, bytes, 17, bytes, 1],
      ['sendBurst', fd, bytes, bytes, 0, bytes, 16, bytes, 0],
      ['probeMtu', fd, Buffer.alloc(15), Buffer.alloc(15)],
      ['asUser', 1, 1, bytes, {}],
      ['attachFilter', fd, Buffer.alloc(7)],
      ['attachFilter', fd, Buffer.alloc(8 * 4097)],
      ['openTun', 'sixteen-letters!', true],
      ['openTun', 'a\0b', true],
      ['openTun', 'ebb0', 1],
      ['enterNetwork', 'x'.repeat(5000)],
      ['watch', fd, {}],
      ['poll', fd, READABLE],
      ['setRef', fd, true],
    ];
    for (const [name, ...args] of calls) expect(() => call(name, ...args), name).toThrow(rejected);
  });

  it('notices that an async hook closed the descriptor', () => {
    const other = new NetlinkSocket();
    const hook = createHook({ init: (_, type) => type === 'ebbtcp:link' && other.close() }).enable();
    expect(() => addon().watch(other.fd, () => {})).toThrow(rejected);
    hook.disable();
  });

  it('watches a descriptor only once', () => {
    addon().watch(fd, () => {});
    expect(() => addon().watch(fd, () => {})).toThrow(rejected);
    expect(() => addon().poll(fd, 4)).toThrow(rejected);
  });

  it("throws a failed system call with Node's fields", () => {
    expect(() => addon().listen(fd)).toThrow(expect.objectContaining({ syscall: 'listen', errno: -95 }));
  });
});
