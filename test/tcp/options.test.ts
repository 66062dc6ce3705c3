import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../src/tcp/options.ts';

describe('options', () => {
  it.each([
    [{ congestionControl: 'vegas' }, 'The option "congestionControl" must be "cubic", "reno", "bbr" or a function'],
    [{ sack: 'yes' }, 'The option "sack" must be true or false, not "yes".'],
    [{ initialWindow: 0.5 }, 'The option "initialWindow" must be a whole number from 1'],
  ])('refuses %j and says what is allowed', (options, message) => {
    expect(() => resolveSettings(options)).toThrow(message);
  });
});
