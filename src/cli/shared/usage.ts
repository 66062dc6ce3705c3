import type { Command } from 'commander';
import { Failure } from './failure.ts';

const UNIT = /^(%|([uµm]|milli)?s(ec(ond)?s?)?|min(ute)?s?|h(ours?)?|([kmgt]i?)?(b|bits?|bytes?)(\/s|ps)?)$/i;

/** Commander's complaint as one line with a remedy, like every other failure. */
export function usageSentence(text: string, command: Command | undefined): string {
  const [complaint = '', guess] = text.replace(/^error: /, '').split('\n');
  const remedy = guess
    ? guess.slice(1, -1).replace('Did', 'did')
    : `see "ebbtcp ${command ? `${command.name()} ` : ''}--help".`;
  return `ebbtcp: ${complaint.charAt(0).toUpperCase()}${complaint.slice(1).replace(/\.$/, '')}; ${remedy}\n`;
}

/** Unquoted, `--timeout 2 min` would mean two seconds, and a download from the host "min". */
export function checkUnitsAreAttached(command: Command, words: readonly string[]): void {
  const withUnits = command.options.filter(({ flags }) => /<(time|size|rate|percent)/.test(flags));
  for (const [at, flag] of words.entries()) {
    if (flag === '--') return;
    const [amount = '', unit = ''] = words.slice(at + 1, at + 3);
    if (withUnits.some(({ long }) => long === flag) && /^[\d.]+$/.test(amount) && UNIT.test(unit)) {
      throw new Failure(
        'usage',
        `${flag}: there is a space between ${amount} and its unit; write ${amount}${unit}, or use quotes.`,
      );
    }
  }
}
