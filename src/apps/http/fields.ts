import { trimBlanks } from './bytes.ts';

/** Both are byte strings. */
export type Field = readonly [name: string, value: string];

/** A message's fields, with their case, order and repeats. Names are asked for in lower case. */
export class Fields {
  readonly list: readonly Field[];

  constructor(list: readonly Field[]) {
    this.list = list;
  }

  all(name: string): string[] {
    return this.list.filter(([each]) => each.toLowerCase() === name).map(([, value]) => value);
  }

  first(name: string): string | undefined {
    return this.all(name)[0];
  }

  /** The members of a field that is a list of tokens (RFC 9110 §5.6.1), in lower case. */
  tokens(name: string): string[] {
    return this.all(name)
      .flatMap((value) => value.toLowerCase().split(','))
      .map(trimBlanks)
      .filter(Boolean);
  }

  without(names: readonly string[]): Field[] {
    return this.list.filter(([name]) => !names.includes(name.toLowerCase()));
  }
}

export function formatHead(startLine: string, fields: readonly Field[]): string {
  return `${startLine}\r\n${fields.map(([name, value]) => `${name}: ${value}\r\n`).join('')}\r\n`;
}
