export function invalidOption(name: string, expected: string, value: unknown): TypeError {
  const shown = typeof value === 'string' ? JSON.stringify(value) : String(value);
  const error = new TypeError(`The option "${name}" must be ${expected}, not ${shown}.`);
  return Object.assign(error, { code: 'ERR_INVALID_ARG_VALUE' });
}
