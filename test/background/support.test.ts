import { expect, it } from 'vitest';
import { whyNoSteering } from '../../src/background/support.ts';

it.each(['4.19.0-27-amd64', '5.4.0-216-generic', '5.14.0-570.el9.x86_64'])('refuses Linux %s', (release) => {
  expect(whyNoSteering('linux', release)).toMatch(`needs Linux 5.15, and this is ${release}`);
});

it.runIf(process.platform === 'linux').each(['5.15.0-1', '6.1.0-59-cloud-amd64', '7.0-rc1'])('takes %s', (release) => {
  expect(whyNoSteering('linux', release)).toBeUndefined();
});

it('names another system', () => {
  expect(whyNoSteering('darwin', '24.1.0')).toMatch(/needs Linux, and this system is darwin/);
});
