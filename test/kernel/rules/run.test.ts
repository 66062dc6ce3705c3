import { expect, it } from 'vitest';
import { describeKernel, here } from '../../support/network.ts';
import { asSudoer } from '../../support/sudo.ts';

const RUN = `${process.execPath} dist/cli/main.js run --`;

function asUser(...args: string[]) {
  const [command = '', ...become] = asSudoer();
  return here().start(command, [...become, ...args], { env: { SHELL: '/bin/sh' } }).exited;
}

describeKernel('the command that run starts', ['root', 'sudo', 'script'], () => {
  it("can open sudo's terminal by name", async () => {
    const { stdout, code } = await asUser('script', '-qec', `sudo ${RUN} sh -c 'echo hello >/dev/stderr'`, '/dev/null');
    expect([stdout.trim(), code]).toEqual(['hello', 0]);
  });

  it("has the user's environment, and what was set on the way", async () => {
    const own = ['PATH=/own:/usr/bin:/bin', 'SSH_AUTH_SOCK=/agent', 'COLOUR=red'];
    const script = `exec sudo COLOUR=blue ${RUN} sh -c 'echo $PATH $SSH_AUTH_SOCK $COLOUR $(id -un) $SUDO_USER'`;
    expect((await asUser('env', ...own, 'sh', '-c', script)).stdout).toBe('/own:/usr/bin:/bin /agent blue nobody\n');
  });

  it('inherits no ambient capability, which run itself still uses', async () => {
    const [command = '', ...become] = asSudoer();
    const ambient = ['--inh-caps=+net_raw', '--ambient-caps=+net_raw'];
    const run = `${process.execPath} dist/cli/main.js run --interface lo -- grep -E ^Cap(Inh|Prm|Eff|Amb) /proc/self/status`;
    const { stdout } = await here().run(command, [...become, ...ambient, ...run.split(' ')]);
    expect(stdout.match(/\w+$/gm)).toEqual(Array(4).fill('0000000000000000'));
  });
});
