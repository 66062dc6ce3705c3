import { dirname, resolve } from 'node:path';
import { type Document, isNode, isScalar, LineCounter, parseDocument, stringify, visit } from 'yaml';
import type { Scenario } from './scenario.ts';
import { resolveScenario, ScenarioError } from './schema.ts';
import { decode, NOT_TEXT, tidy } from './text.ts';

const VERSION = 1;

/**
 * Reads a scenario written in YAML or JSON. Bytes may be UTF-8 or UTF-16.
 * @param name The file's path: what errors call it, and where the files that it names are looked for.
 */
export function parseScenario(content: string | Uint8Array, name = 'scenario'): Scenario {
  const fail = (line: number | undefined, problem: string) =>
    new ScenarioError([], `${name}${line === undefined ? '' : `:${line}`}: ${problem}`);
  const text = typeof content === 'string' ? content : decode(content);
  if (text === undefined) throw fail(undefined, NOT_TEXT);

  const comment = commentInJson(tidy(text));
  if (comment !== undefined)
    throw fail(comment, 'JSON has no comments. Remove this one, or start it with # as in YAML.');

  const lineCounter = new LineCounter();
  const document = parseDocument(tidy(text), { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const [syntax] = document.errors;
  if (syntax) throw fail(lineCounter.linePos(syntax.pos[0]).line, `This is not valid YAML or JSON: ${syntax.message}.`);
  anchorFiles(document, dirname(name));
  try {
    const scenario = withoutVersion(document);
    resolveScenario(scenario, 'file');
    return scenario as Scenario;
  } catch (error) {
    // The parser throws a ReferenceError for an alias without an anchor.
    if (error instanceof ReferenceError) throw fail(undefined, `${error.message}.`);
    if (!(error instanceof ScenarioError)) throw error;
    const offset = offsetOf(document, error.field);
    throw fail(offset === undefined ? undefined : lineCounter.linePos(offset).line, error.message);
  }
}

/** The text of a file, for a scenario whose quantities have their units. */
export function formatScenario(scenario: Scenario, format: 'yaml' | 'json'): string {
  const content = { version: VERSION, ...scenario };
  if (format === 'json') return JSON.stringify(content, null, 2);
  return stringify(content, { aliasDuplicateObjects: false, lineWidth: 0 }).trimEnd();
}

/** The line of the first comment in JavaScript's style, which YAML would take for part of a name or a value. */
function commentInJson(text: string): number | undefined {
  if (!/^\s*[{/]/.test(text)) return undefined;
  const lines = text.split('\n').map((line) => line.replace(/"(?:[^"\\]|\\.)*"|'[^']*'|(?:^|\s)#.*/g, '""'));
  return lines.findIndex((line) => /(?:^|[\s,"{}[\]\d])\/[/*]/.test(line)) + 1 || undefined;
}

/** The files that a scenario names lie beside it, wherever it is run from. */
function anchorFiles(document: Document, folder: string): void {
  visit(document, {
    Pair(_, { key, value }) {
      const namesFile = isScalar(key) && (key.value === 'rateFile' || key.value === 'delayFile');
      if (namesFile && isScalar(value) && typeof value.value === 'string') value.value = resolve(folder, value.value);
    },
  });
}

function withoutVersion(document: Document): unknown {
  const content: unknown = document.toJS();
  if (content === null) throw new ScenarioError([], 'The file is empty. It needs a version, a path and flows.');
  if (typeof content !== 'object' || Array.isArray(content)) return content;
  const { version = VERSION, ...scenario } = content as { version?: unknown };
  if (Number(version) === VERSION) return scenario;
  const problem = `This ebbtcp reads version ${VERSION}, not ${JSON.stringify(version)}. A later one may read it.`;
  throw new ScenarioError(['version'], problem);
}

/** Where a field is; for one that is missing, where the settings around it are. */
function offsetOf(document: Document, field: readonly PropertyKey[]): number | undefined {
  if (field.length === 0) return undefined;
  const node = document.getIn(field, true);
  return isNode(node) ? node.range?.[0] : offsetOf(document, field.slice(0, -1));
}
