import { spawn } from 'node:child_process';

interface CommandOptions {
  readonly cwd?: string;
  readonly input?: string;
}

/** Runs a program to its end and returns its output. Throws with the last of its output if it fails. */
export function run(argv: readonly string[], { cwd, input }: CommandOptions = {}): Promise<string> {
  const [program = '', ...args] = argv;
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, { cwd });
    let stdout = '';
    let both = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => {
      stdout += text;
      both += text;
    });
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      both += text;
    });
    // A program that exits without reading its input is judged by its exit code.
    child.stdin.on('error', () => {}).end(input);
    child.on('error', (cause) => reject(new Error(`Cannot run ${program}: is it installed?`, { cause })));
    child.on('close', (code, signal) => {
      if (code === 0) resolve(stdout.trim());
      else
        reject(new Error(`${argv.join(' ')} failed (${signal ?? `exit code ${code}`}):\n${both.slice(-3000).trim()}`));
    });
  });
}

export function succeeds(argv: readonly string[]): Promise<boolean> {
  return run(argv).then(
    () => true,
    () => false,
  );
}

/** Runs a fixed shell script. Values reach it as `$1`, `$2`, ..., so they need no quoting. */
export function bash(script: string, ...values: string[]): Promise<string> {
  return run(['bash', '-euo', 'pipefail', '-c', script, 'bash', ...values]);
}
