import { EXIT } from '../shared/failure.ts';
import { examineHost, type Finding } from './checks.ts';
import type { DoctorFlags } from './flags.ts';

const FORMAT_VERSION = 1;

export async function run({ json }: DoctorFlags): Promise<void> {
  const findings = examineHost();
  console.log(json ? JSON.stringify({ version: FORMAT_VERSION, findings }) : findings.flatMap(lines).join('\n'));
  if (findings.some(({ status }) => status === 'no')) process.exitCode = EXIT.host;
}

function lines({ status, check, detail, remedy = [] }: Finding): string[] {
  const first = `${status.padEnd(6)}${check.padEnd(18)}`;
  return [first + detail, ...remedy.map((line) => ' '.repeat(first.length + 2) + line)];
}
