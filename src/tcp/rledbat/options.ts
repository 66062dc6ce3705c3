import { invalidOption } from '../invalid-option.ts';
import type { BackgroundOptions } from './types.ts';

/** RFC 6817 §2.5 allows no more. */
export const MAX_TARGET = 100;

export function checkBackgroundOptions(options: BackgroundOptions): void {
  const { controller, target, strict, ...unknown } = options;
  const [stray] = Object.keys(unknown);
  if (stray !== undefined) throw invalidOption('background', 'made of "controller", "target" and "strict"', stray);
  if (controller !== undefined && !['ebb', 'ledbat++', 'ledbat'].includes(controller)) {
    throw invalidOption('background.controller', '"ebb", "ledbat++" or "ledbat"', controller);
  }
  if (target !== undefined && !(typeof target === 'number' && target > 0 && target <= MAX_TARGET)) {
    throw invalidOption('background.target', `a number of milliseconds above 0 and at most ${MAX_TARGET}`, target);
  }
  if (strict !== undefined && typeof strict !== 'boolean') {
    throw invalidOption('background.strict', 'true or false', strict);
  }
}
